"""Error factors and verdicts: each plan against the best plan and the proven bound of its scenario."""

import numpy as np
import pandas as pd

from gridmend.reports.tolerances import ROUNDING, SUMMATION, ZERO_OBJECTIVE

NEAR_OPTIMAL = "proven near-optimal"
NOT_NEAR_OPTIMAL = "proven not near-optimal"
UNDECIDED = "undecided"
_VERDICTS = (NEAR_OPTIMAL, NOT_NEAR_OPTIMAL, UNDECIDED)

REFERENCE_METHODS = ("exact", "misocp")
"""The searches over all trees. Only their choice of tree can serve as the reference topology."""


def shortfall(best: pd.Series, objective: pd.Series) -> pd.Series:
    """(best - objective) / |best|: 0 where nothing can be restored, NaN where either is unknown."""
    share = (best - objective) / best.abs()
    return share.mask((share.abs() <= SUMMATION) | ((best.abs() <= ZERO_OBJECTIVE) & objective.notna()), 0.0)


def error_factors(results: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """Judge each row of `results`, which needs `scenario`, `objective` and `upper_bound`.

    A row with no objective has no plan, and gets no error factor and no verdict. A bound that lies
    below another method's plan proves nothing: it is left out, and marked in `bound_refuted`.
    """
    scenario, objective = results["scenario"], results["objective"]
    reference = objective.groupby(scenario).transform("max")
    claimed = results["upper_bound"].where(np.isfinite(results["upper_bound"]) & objective.notna())
    # The AC check lets a plan touch its limits within a tolerance, so it may pass a true bound by a hair.
    refuted = claimed < reference - reference.abs() * threshold / 10 - ZERO_OBJECTIVE
    bound = np.maximum(claimed.mask(refuted).groupby(scenario).transform("min"), reference)
    sigma, sigma_bound = shortfall(reference, objective), shortfall(bound, objective)
    verdict = np.select([sigma.isna(), sigma > threshold, sigma_bound <= threshold], [-1, 1, 0], default=2)
    return pd.DataFrame(
        {
            "reference": reference,
            "upper_bound": bound,
            "sigma": sigma,
            "sigma_bound": sigma_bound,
            "verdict": pd.Categorical.from_codes(verdict, _VERDICTS),
            "bound_refuted": refuted,
        },
        index=results.index,
    )


def serves_fewer_loads(judged: pd.DataFrame) -> pd.Series:
    """The paper's N_load < N*_load: fewer weighted loads than the scenario's best plan."""
    of_best = judged["weighted_loads"].where(judged["objective"] == judged["reference"])
    best = of_best.groupby(judged["scenario"]).transform("min")
    return judged["weighted_loads"] < best - ROUNDING * best.abs()


def switches_more(judged: pd.DataFrame) -> pd.Series:
    """Whether a plan has the best objective, but another that has it too takes fewer switch operations."""
    of_best = judged["switch_operations"].where(judged["sigma"] <= ROUNDING)
    return of_best > of_best.groupby(judged["scenario"]).transform("min")


def near_by_estimate(judged: pd.DataFrame, threshold: float) -> pd.Series:
    """The undecided plans that would be near-optimal if `linear_bound` were a proof. They stay undecided."""
    unbeaten = shortfall(judged["linear_bound"], judged["reference"]) >= 0
    estimate = judged["linear_bound"].where(unbeaten).groupby(judged["scenario"]).transform("min")
    return (judged["verdict"] == UNDECIDED) & (shortfall(estimate, judged["objective"]) <= threshold)


def topology_matches(judged: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """Whether each plan has the reference's `tree`: `same_topology`, or `same_as_start` if that says nothing.

    The reference is the scenario's best plan from a search over all trees, provided that it is
    near-optimal. A match says nothing where that search merely kept the tree it was started from.
    """
    searches = judged.loc[
        judged["method"].isin(REFERENCE_METHODS) & (judged["sigma"] <= threshold),
        ["scenario", "objective", "kept_start", "tree"],
    ]
    ranked = searches.sort_values(["objective", "kept_start"], ascending=[False, True], kind="stable")
    reference = ranked.drop_duplicates("scenario").set_index("scenario")
    trees = reference["tree"].reindex(judged["scenario"], fill_value=0).to_numpy()
    kept_start = reference["kept_start"].reindex(judged["scenario"], fill_value=False).to_numpy(bool)
    same = judged["scenario"].isin(reference.index) & judged["objective"].notna() & (judged["tree"] == trees)
    return pd.DataFrame({"same_topology": same & ~kept_start, "same_as_start": same & kept_start})
