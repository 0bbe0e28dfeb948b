"""The columns of each table. Every file is written and read under these, never under an inferred schema.

`study` and `run` are folder names, not columns. A later release may add columns; it never changes one.
"""

import pyarrow as pa

FAILED = "failed"
"""The `status` of a result that has an `error` and no plan."""

_NAMES = pa.list_(pa.string())
_NUMBERS = pa.list_(pa.float64())

RESULTS = pa.schema(
    {
        "scenario": pa.int64(),
        "method": pa.string(),
        "status": pa.string(),
        "error": pa.string(),
        "objective": pa.float64(),
        "weighted_loads": pa.float64(),
        "loss_kwh": pa.float64(),
        "upper_bound": pa.float64(),
        "open_lines": _NAMES,
        "topology_seconds": pa.float64(),
        "pickup_seconds": pa.float64(),
        "binding": _NAMES,
        "kept_start": pa.bool_(),
        "cuts": pa.int32(),
        "islands": pa.int32(),
        "min_voltage_pu": pa.float64(),
        "demand_kw": _NUMBERS,
        "served_kw": _NUMBERS,
        "linear_bound": pa.float64(),
        "fell_back": pa.bool_(),
        "switch_operations": pa.int32(),
        "switch_periods": pa.list_(pa.int32()),
        "switch_actions": _NAMES,
        "switch_lines": _NAMES,
        "customers_on": _NUMBERS,
        "customer_hours_lost": pa.float64(),
        "hours_to_half": pa.float64(),
        "hours_to_nine_tenths": pa.float64(),
    }
)

SCENARIOS = pa.schema(
    {
        "scenario": pa.int64(),
        "moved_sources": _NAMES,
        "source_buses": _NAMES,
        "critical_loads": _NAMES,
        "critical_weights": _NUMBERS,
        "damaged_lines": _NAMES,
        "line_limits_kw": _NUMBERS,
        "demand_factor": pa.float64(),
        "sun_factor": pa.float64(),
        "fuel_factor": pa.float64(),
        "initial_charge": pa.float64(),
        "event": pa.string(),
        "gust_mps": pa.float64(),
        "storm_centre": _NUMBERS,
        "repaired_lines": _NAMES,
        "repair_hours": _NUMBERS,
    }
)

LOAD_SERVICE = pa.schema(
    {
        "scenario": pa.int64(),
        "method": pa.string(),
        "load": pa.string(),
        "weight": pa.float64(),
        "energised": pa.bool_(),
        "first_period": pa.int32(),
        "periods_served": pa.int32(),
        "hours_served": pa.float64(),
        "demand_kwh": pa.float64(),
        "energy_not_served_kwh": pa.float64(),
        "faulted": pa.bool_(),
        "cut_off_kwh": pa.float64(),
        "customers": pa.float64(),
        "change_periods": pa.list_(pa.int32()),
    }
)

DISPATCH = pa.schema(
    {
        "scenario": pa.int64(),
        "method": pa.string(),
        "source": pa.string(),
        "period": pa.int32(),
        "p_kw": pa.float64(),
        "q_kvar": pa.float64(),
        "soc": pa.float64(),
        "fuel_kwh": pa.float64(),
    }
)

ERROR_FACTORS = pa.schema(
    {
        "scenario": pa.int64(),
        "method": pa.string(),
        "objective": pa.float64(),
        "reference": pa.float64(),
        "upper_bound": pa.float64(),
        "sigma": pa.float64(),
        "sigma_bound": pa.float64(),
        "verdict": pa.string(),
        "same_topology": pa.bool_(),
    }
)

# `results` comes last: a scenario counts as published once it is there.
RAW_SCHEMAS = {"scenarios": SCENARIOS, "load_service": LOAD_SERVICE, "dispatch": DISPATCH, "results": RESULTS}
SCHEMAS = {**RAW_SCHEMAS, "error_factors": ERROR_FACTORS}
