"""The heuristics' trees alone, without stage 2, for a model that picks up the loads in its own way."""

from gridmend.restoration.case import Case
from gridmend.restoration.errors import refuse_unknown
from gridmend.restoration.network.part import Part, energised_parts
from gridmend.restoration.network.topology import unswitchable_loops
from gridmend.restoration.options import Options
from gridmend.restoration.paper.methods.heuristics import iterative_heuristic, maximum_spanning_tree
from gridmend.restoration.paper.methods.mdst import minimum_diameter_tree
from gridmend.restoration.paper.model.engines import engine_for
from gridmend.restoration.plan import Opening

HEURISTICS = ("ih", "mst", "mdst")


def choose_tree(case: Case, method: str, options: Options) -> tuple[Opening, ...]:
    """The lines that a heuristic opens in all energised parts, in order. Loops with no switch stay closed."""
    refuse_unknown("heuristic", [method], HEURISTICS)
    # A diameter needs a tree, so MDST sees each loop that has no switch with one line left out.
    left_out = {loop[-1] for loop in unswitchable_loops(case)} if method == "mdst" else set()
    return tuple(
        Opening(part.lines[line].name, flow_kw)
        for part in energised_parts(case, left_out)
        if part.loops
        for line, flow_kw in _openings(part, method, options).items()
    )


def _openings(part: Part, method: str, options: Options) -> dict[int, float]:
    if method == "mdst":
        return dict.fromkeys(sorted(minimum_diameter_tree(part)), 0.0)
    heuristic = iterative_heuristic if method == "ih" else maximum_spanning_tree
    return heuristic(part, engine_for(options).mesh(part))
