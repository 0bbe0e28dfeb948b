"""The tables of a run with alternatives. A later release may add columns; it never changes one."""

from typing import NamedTuple

import pyarrow as pa

AS_BASE = "as_base"
"""The `status` of a variant that was not solved, because the base already serves all within its reach."""


class Measure(NamedTuple):
    """The columns of one way to count the loss of service."""

    lost: str
    avoided: str
    low: str
    high: str


WEIGHTED, ENERGY, CRITICAL, CUSTOMERS = MEASURES = (
    Measure(
        "weighted_hours_lost",
        "weighted_hours_avoided",
        "weighted_hours_avoided_low",
        "weighted_hours_avoided_high",
    ),
    Measure("not_served_kwh", "avoided_kwh", "avoided_low_kwh", "avoided_high_kwh"),
    Measure(
        "critical_not_served_kwh",
        "critical_avoided_kwh",
        "critical_avoided_low_kwh",
        "critical_avoided_high_kwh",
    ),
    Measure(
        "customer_hours_lost",
        "customer_hours_avoided",
        "customer_hours_avoided_low",
        "customer_hours_avoided_high",
    ),
)
OUTCOME_COLUMNS = (*(measure.lost for measure in MEASURES), "gap_weighted_hours")

_NAMES, _NUMBERS = pa.list_(pa.string()), pa.list_(pa.float64())
_OUTCOME = dict.fromkeys(OUTCOME_COLUMNS, pa.float64())
_AVOIDED = {
    "cost": pa.float64(),
    "method": pa.string(),
    **dict.fromkeys(("scenarios", "changed", "failed"), pa.int64()),
    **{column: pa.float64() for measure in MEASURES for column in measure[1:]},
    **dict.fromkeys(("weighted_hours_avoided_least", "weighted_hours_avoided_most"), pa.float64()),
    "within_gaps": pa.bool_(),
}
_COMPARED = {
    "alternative": pa.string(),
    **_AVOIDED,
    **{measure.lost: pa.float64() for measure in MEASURES},
    "not_told_from": _NAMES,
}

VARIANTS = pa.schema(
    {
        "scenario": pa.int64(),
        "digest": pa.int64(),
        "status": pa.string(),
        "error": pa.string(),
        "seconds": pa.float64(),
        **_OUTCOME,
    }
)

DECISION_SCHEMAS = {
    "alternatives": pa.schema(_COMPARED),
    "alternative_results": pa.schema(
        {"scenario": pa.int64(), "alternative": pa.string(), "changed": pa.bool_(), **_OUTCOME}
    ),
    "advice": pa.schema(
        {
            "budget": pa.float64(),
            "alternatives": _NAMES,
            **_AVOIDED,
            "fresh": pa.bool_(),
            "chosen_on_weighted_hours": pa.float64(),
            **dict.fromkeys(("member_weighted_hours", "member_weighted_hours_low"), _NUMBERS),
            "portfolios_tried": pa.int64(),
            "exhaustive": pa.bool_(),
            "basis": pa.string(),
        }
    ),
    "proposals": pa.schema({**_COMPARED, "kind": pa.string(), "line": pa.string(), "basis": pa.string()}),
    "variants": VARIANTS,
}
