"""Everything that the report says about a run, as tables of numbers."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from gridmend.reports.figures import method_figures, network_figures, service_figures, storm_figures
from gridmend.reports.figures.priorities import Level
from gridmend.reports.figures.results import planning_method, read_results
from gridmend.reports.figures.schemas import FIGURE_SCHEMAS, Row, is_interval_end
from gridmend.reports.figures.service import Service
from gridmend.reports.figures.worst import Failure, failures, worst_rows
from gridmend.restoration.options import near_optimal_threshold
from gridmend.storage.run import Run

LOADS_AT_RISK = 6


@dataclass(frozen=True)
class Analysis:
    run: Run
    results: pd.DataFrame
    figures: Mapping[str, pd.DataFrame]
    """The tables of `FIGURE_SCHEMAS`."""
    levels: tuple[Level, ...]
    planning_method: str | None
    """None where no scenario has a plan."""
    at_risk: pd.DataFrame
    """The rows of `report_loads` for the critical loads that lose most."""
    cutting_lines: Mapping[str, str]
    failures: list[Failure]
    finished: int
    failed: int
    """Scenarios in which any method failed."""

    @property
    def threshold(self) -> float:
        return near_optimal_threshold(self.run.study.case.periods)

    @property
    def has_sections(self) -> bool:
        return self.run.study.case.model == "feeder"

    @property
    def is_enumerated(self) -> bool:
        return self.run.study.is_enumerated

    @property
    def has_recovery(self) -> bool:
        """Whether lines or substations can come back."""
        study = self.run.study
        stated = (study.case.substation_back_hours, *(line.repair_hours for line in study.case.lines))
        repairs = study.vary.repairs or (study.events and study.events.has_repairs)
        return study.case.periods > 1 and (bool(repairs) or min(stated) < math.inf)

    @property
    def plans(self) -> pd.DataFrame:
        """The planning method's plans."""
        return self.results[self.results["has_plan"] & (self.results["method"] == self.planning_method)]

    def planned(self, table: str) -> pd.DataFrame:
        """The planning method's rows of a figure table."""
        return self.figures[table][self.figures[table]["method"] == self.planning_method]


def read_outcomes(run: Run) -> tuple[pd.DataFrame, Service]:
    """The judged results, with what each plan does for the loads."""
    results = read_results(run)
    service = Service(run, results)
    return results.assign(**service.outcomes(results)), service


def analyse(run: Run) -> Analysis:
    results, service = read_outcomes(run)
    method, damage = planning_method(results), network_figures.read_damage(run)
    plans = results[results["has_plan"] & (results["method"] == method)]
    is_sampled = not run.study.is_enumerated
    rows: dict[str, pd.DataFrame | Iterable[Row]] = {
        "report_methods": method_figures.method_rows(run.study, results),
        "report_times": method_figures.time_rows(results),
        "report_sigma_curve": method_figures.sigma_curve_rows(results),
        "report_convergence": method_figures.convergence_rows(results) if is_sampled else [],
        "report_loads": service_figures.load_figures(run.study.case, service),
        "report_levels": service_figures.level_rows(results, service),
        "report_periods": service_figures.period_rows(run),
        "report_level_periods": service_figures.level_period_rows(service),
        "report_lines": network_figures.line_rows(run, results, damage),
        "report_limits": network_figures.limit_rows(results),
        "report_damage": network_figures.damage_figures(run, plans, damage) if method and is_sampled else [],
        "report_customers": storm_figures.customer_rows(run, results),
        "report_restoration": storm_figures.restoration_rows(run),
        "report_gusts": storm_figures.gust_rows(run, results),
        "report_contingencies": storm_figures.contingency_figures(run, plans)
        if method and not is_sampled
        else [],
        "report_worst": worst_rows(run, results, method),
    }
    figures = {name: _frame(content, FIGURE_SCHEMAS[name].names) for name, content in rows.items()}
    if not is_sampled:
        figures = {name: _without_intervals(frame) for name, frame in figures.items()}
    at_risk = _at_risk(figures["report_loads"], method, service.levels)
    cut_off = at_risk.loc[at_risk["cut_off_chance"] > 0, "load"].tolist()
    failed = results.loc[~results["has_plan"], "scenario"].nunique()
    return Analysis(
        run,
        results,
        figures,
        service.levels,
        method,
        at_risk,
        network_figures.cutting_lines(run, method, cut_off, damage) if method else {},
        failures(run) if failed else [],
        finished=results["scenario"].nunique(),
        failed=failed,
    )


def _frame(content: pd.DataFrame | Iterable[Row], columns: list[str]) -> pd.DataFrame:
    frame = content if isinstance(content, pd.DataFrame) else pd.DataFrame(list(content))
    return frame[columns] if len(frame) else pd.DataFrame(columns=columns)


def _without_intervals(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**dict.fromkeys(filter(is_interval_end, frame.columns), math.nan))


def _at_risk(loads: pd.DataFrame, method: str | None, levels: tuple[Level, ...]) -> pd.DataFrame:
    """Each load appears once, at the level where it loses most.

    The rank is by total loss, not by mean: a load that was critical in two scenarios and unlucky in one
    should not outrank a load that goes dark night after night.
    """
    critical = loads["level"].isin([level.number for level in levels if level.critical])
    short = loads[(loads["method"] == method) & critical & (loads["full_chance"] < 1)]
    ranked = short.assign(lost=short["weighted_hours_lost"] * short["scenarios"])
    ranked = ranked.sort_values(["lost", "mean_not_served_kwh"], ascending=False, kind="stable")
    return ranked.drop_duplicates("load").head(LOADS_AT_RISK).drop(columns="lost")
