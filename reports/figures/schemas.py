"""The tables behind the report's figures. A later release may add columns; it never changes one."""

from typing import Any

import pyarrow as pa

from gridmend.restoration.plan import LIMIT_KINDS

Row = dict[str, Any]


def _schema(*, text: str = "", whole: str = "", real: str = "", flag: str = "") -> pa.Schema:
    kinds = ((text, pa.string()), (whole, pa.int64()), (real, pa.float64()), (flag, pa.bool_()))
    return pa.schema([(name, kind) for names, kind in kinds for name in names.split()])


def is_interval_end(column: str) -> bool:
    return not {"low", "high"}.isdisjoint(column.split("_"))


FIGURE_SCHEMAS = {
    "report_methods": _schema(
        text="method",
        whole="scenarios failed near_optimal not_near_optimal undecided same_topology "
        "same_as_start fewer_loads sigma_zero sigma_within node_limit time_limit "
        "solved solved_optimum solved_near_optimal solved_fewer_loads "
        "fell_back more_operations near_by_estimate",
        real="near_optimal_share near_optimal_low near_optimal_high decided_share mean_sigma max_sigma "
        "mean_sigma_above max_sigma_bound mean_objective served_share critical_served_share "
        "mean_switch_operations max_switch_operations",
    ),
    "report_times": _schema(text="method stage", real="min_s p25_s median_s p75_s p95_s max_s mean_s"),
    "report_sigma_curve": _schema(text="method", real="sigma share_above"),
    "report_loads": _schema(
        text="method load bus",
        whole="level scenarios",
        real="supply_chance supply_low supply_high full_chance cut_off_chance mean_hours_served "
        "mean_not_served_kwh weighted_hours_lost faulted_chance "
        + " ".join(f"shed_at_{kind}" for kind in LIMIT_KINDS),
    ),
    "report_levels": _schema(
        text="method",
        whole="level scenarios",
        real="min_weight max_weight mean_loads all_served_chance served_share cut_off_share "
        "mean_kwh mean_low_kwh mean_high_kwh p95_kwh cvar_kwh",
        flag="critical",
    ),
    "report_periods": _schema(text="method", whole="period", real="demand_kw served_kw p05_kw p95_kw"),
    "report_level_periods": _schema(text="method", whole="level period", real="loads_on_share"),
    "report_convergence": _schema(text="method quantity", whole="scenarios", real="estimate low high"),
    "report_lines": _schema(text="method line", whole="scenarios", real="open_share operated_share"),
    "report_limits": _schema(text="method kind", whole="scenarios", real="share low high"),
    "report_damage": _schema(
        text="method line",
        whole="scenarios",
        real="service_damaged service_intact drop_low drop_high worst_share",
        flag="beyond_chance",
    ),
    "report_customers": _schema(
        text="method",
        whole="scenarios",
        real="customers mean_hours_lost hours_lost_low hours_lost_high p95_hours_lost "
        "half_chance median_hours_to_half p95_hours_to_half "
        "nine_tenths_chance median_hours_to_nine_tenths p95_hours_to_nine_tenths",
    ),
    "report_restoration": _schema(
        text="method", whole="period", real="mean_share p05_share p25_share median_share p75_share p95_share"
    ),
    "report_gusts": _schema(
        text="method",
        whole="scenarios",
        real="from_mps to_mps mean_damaged_lines mean_service p05_service p95_service "
        "mean_customer_hours_lost",
    ),
    "report_contingencies": _schema(
        text="method line second_line",
        whole="rank scenario",
        real="weighted_service not_served_kwh critical_not_served_kwh customer_hours_lost",
    ),
    "report_worst": _schema(
        text="ranking method command",
        whole="scenario",
        real="sigma sigma_bound weighted_service critical_not_served_kwh",
    ),
}
