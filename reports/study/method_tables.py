"""The researcher's tables, made ready for reading: the verdicts, and the paper's Tables I to VI."""

from collections.abc import Callable, Sequence
from typing import Any

from gridmend.reports.figures.analysis import Analysis
from gridmend.reports.figures.error_factors import REFERENCE_METHODS
from gridmend.reports.render.display import Cell, Cells, Table, TitledRow, column_per_record, share_cell
from gridmend.reports.render.wording import MISSING, amount, duration, factor, percent

MOST_ERROR_CHARACTERS = 400
SIGMA = "\N{GREEK SMALL LETTER SIGMA}"

_METHOD_TITLES = {
    "ih": "iterative heuristic",
    "mst": "max. spanning tree",
    "mdst": "min. diameter tree",
    "ih_plus": "ih, then search",
    "exact": "branch and bound",
    "misocp": "single model",
}
_FEEDER_TITLES = _METHOD_TITLES | {"ih_plus": "search of all switches", "exact": "longer search"}


def headline(analysis: Analysis, *, terminal: bool = False) -> Table:
    """For a terminal it is narrower, and in ASCII."""
    sigma = "sigma" if terminal else SIGMA
    times = analysis.figures["report_times"]
    median_s = times[times["stage"] == "total"].set_index("method")["median_s"]
    failures = ["Failed"] if analysis.failed else []
    operations = ["Operations"] if analysis.has_sections else []
    titles = _FEEDER_TITLES if analysis.has_sections else _METHOD_TITLES
    rows: list[Cells] = [
        [
            Cell(row.method, note="" if terminal else titles.get(row.method, "")),
            share_cell(row.near_optimal_share, row.near_optimal_low, row.near_optimal_high),
            f"{row.not_near_optimal:,}",
            f"{row.undecided:,}",
            *(f"{row.failed:,}" for _ in failures),
            factor(row.max_sigma),
            *(amount(round(row.mean_switch_operations, 1)) for _ in operations),
            duration(median_s.get(row.method)),
        ]
        for row in analysis.figures["report_methods"].itertuples()
    ]
    header = [
        "Method",
        "Proven near-optimal",
        "Proven not",
        "Undecided",
        *failures,
        f"Worst {sigma}",
        *operations,
        "Median time",
    ]
    return Table(header, rows)


def quality(analysis: Analysis) -> Table:
    """The paper's Tables I and III."""
    has_reference = analysis.figures["report_methods"]["method"].isin(REFERENCE_METHODS).any()

    def topology(column: str) -> Callable[[Any], str]:
        return lambda row: (
            _count(column)(row) if has_reference and row.method not in REFERENCE_METHODS else MISSING
        )

    return _by_method(
        analysis,
        "Number of scenarios",
        [
            ("Given to the method", _count("scenarios")),
            ("Proven near-optimal", _count("near_optimal")),
            ("Proven not near-optimal", _count("not_near_optimal")),
            ("Undecided", _count("undecided")),
            *[("Of those, near-optimal by an estimate", _count("near_by_estimate"))] * analysis.has_sections,
            ("Failed", _count("failed")),
            *[("Fell back on another tree", _count("fell_back"))] * bool(analysis.results["fell_back"].any()),
            ("Fewer weighted loads than the best plan", _count("fewer_loads")),
            ("Same topology as the reference", topology("same_topology")),
            ("Same as its starting tree, not counted", topology("same_as_start")),
            ("Ended on a node limit", _count("node_limit")),
            ("Ended on a time limit", _count("time_limit")),
        ],
    )


def error_factor_shares(analysis: Analysis) -> Table:
    """The paper's Table IV."""
    limit = factor(analysis.threshold)

    def share(column: str) -> Callable[[Any], str]:
        return lambda row: percent(getattr(row, column) / row.scenarios)

    return _by_method(
        analysis,
        "Error factor",
        [
            (f"{SIGMA} = 0", share("sigma_zero")),
            (f"0 < {SIGMA} ≤ {limit}", share("sigma_within")),
            (f"{SIGMA} > {limit}", share("not_near_optimal")),
            (f"Mean {SIGMA}", lambda row: factor(row.mean_sigma)),
            (f"Mean {SIGMA} where above {limit}", lambda row: factor(row.mean_sigma_above)),
            (f"Largest {SIGMA}", lambda row: factor(row.max_sigma)),
            (f"Largest proven bound on {SIGMA}", lambda row: factor(row.max_sigma_bound)),
        ],
    )


def solved_scenarios(analysis: Analysis) -> Table:
    """The paper's Table VI."""
    return _by_method(
        analysis,
        "Number of scenarios",
        [
            ("Optimum proven", _count("solved")),
            ("Reaches that optimum", _count("solved_optimum")),
            ("Near it", _count("solved_near_optimal")),
            ("Further off", lambda row: f"{row.solved - row.solved_optimum - row.solved_near_optimal:,}"),
            ("Fewer weighted loads", _count("solved_fewer_loads")),
        ],
    )


def switch_operations(analysis: Analysis) -> Table:
    """Empty for a run that is older than the count."""
    table = _by_method(
        analysis,
        "Switch operations",
        [
            ("Mean in a plan", lambda row: amount(round(row.mean_switch_operations, 1))),
            ("Most in a plan", lambda row: amount(row.max_switch_operations)),
            *[("Best plans that take more than another", _count("more_operations"))] * analysis.has_sections,
        ],
    )
    return table if analysis.results["switch_operations"].notna().any() else Table(table.header, [])


def times(analysis: Analysis) -> Table:
    """The paper's Tables II and V."""
    figures = analysis.figures["report_times"]
    statistics = {
        "min_s": "least",
        "mean_s": "mean",
        "median_s": "median",
        "p95_s": "95th percentile",
        "max_s": "most",
    }
    shown = {
        "topology": ("Choosing the tree", ("min_s", "mean_s", "max_s")),
        "pickup": ("Load pickup", ("mean_s",)),
        "total": ("Whole plan", tuple(statistics)),
    }
    rows = [
        [f"{title}, {statistics[column]}", *map(duration, figures.loc[figures["stage"] == stage, column])]
        for stage, (title, columns) in shown.items()
        for column in columns
    ]
    return Table(["Time", *figures["method"].unique()], rows)


def worst_for_methods(analysis: Analysis) -> Table:
    worst = analysis.figures["report_worst"]
    rows: list[Cells] = [
        [
            str(row.scenario),
            row.method,
            factor(row.sigma),
            factor(row.sigma_bound),
            Cell(row.command, code=True),
        ]
        for row in worst[worst["ranking"] == "sigma"].itertuples()
    ]
    return Table(["Scenario", "Method", SIGMA, f"Bound on {SIGMA}", "Replay"], rows, word_columns=(0, 1, 4))


def failures(analysis: Analysis) -> Table:
    rows: list[Cells] = [
        [
            failure.error[:MOST_ERROR_CHARACTERS] + "..." * (len(failure.error) > MOST_ERROR_CHARACTERS),
            f"{failure.count:,}",
            f"scenario {failure.scenario}, {failure.method}",
            Cell(failure.command, code=True),
        ]
        for failure in analysis.failures
    ]
    return Table(["Error", "Results", "First in", "Replay"], rows, word_columns=(0, 2, 3))


def _by_method(analysis: Analysis, corner: str, lines: Sequence[TitledRow]) -> Table:
    return column_per_record(
        analysis.figures["report_methods"].itertuples(), (corner, lambda row: row.method), *lines
    )


def _count(column: str) -> Callable[[Any], str]:
    return lambda row: f"{getattr(row, column):,}"
