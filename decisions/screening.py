"""Which lines are worth trying as proposals, judged from where the base run loses service.

These scores only shorten the list. Each line that passes is then solved like any alternative.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmend.decisions.losses import base_losses
from gridmend.reports.figures.results import codes
from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.case import Case
from gridmend.restoration.network.forest import Forest
from gridmend.storage.run import Run

MOST_SCREENED_SCENARIOS = 5_000
# A switch in a sound section helps only if the part that it leaves is small enough to carry.
_SOUND_SECTION_SHARE = 0.25


class _NormalTree:
    """The network as it normally runs. A line's zone is all that its section feeds."""

    def __init__(self, case: Case) -> None:
        bus = self.position = {each.name: index for index, each in enumerate(case.buses)}
        ends = [(bus[line.from_bus], bus[line.to_bus]) for line in case.lines]
        ties = {index for index, line in enumerate(case.lines) if line.normally_open}
        holders = [bus[each.bus] for each in case.sources if each.forms_grid]
        roots = [bus[each.bus] for each in case.sources if each.kind == "grid"]
        forest = Forest.grow(len(bus), ends, roots, ties)
        for root in (*holders, *bus.values()):
            if forest.parent[root] < 0 and root not in roots:
                forest = Forest.grow(len(bus), ends, roots := [*roots, root], ties)
        self._order, (self._first, self._last) = forest.order, forest.spans
        kv = {each.name: each.kv for each in case.buses}
        is_fixed = [
            case.model == "feeder" and not (line.switchable or line.normally_open) for line in case.lines
        ]
        self.faults_section = np.array(is_fixed, bool) & [not line.transforms(kv) for line in case.lines]
        head = np.arange(len(bus))
        self.end = np.array([end for _, end in ends], np.intp)
        self.is_in_tree = np.zeros(len(ends), bool)
        for each in forest.order:
            if (line := forest.feeder[each]) >= 0:
                self.end[line], self.is_in_tree[line] = each, True
                head[each] = head[forest.parent[each]] if is_fixed[line] else each
        self.head = head[self.end]
        """By line: the first bus of its section."""
        other_supply = [*holders, *(end for tie in ties for end in ends[tie])]
        self.has_other_supply = self.below(np.bincount(other_supply, minlength=len(bus)))[self.end] > 0

    def below(self, by_bus: Floats | Ints) -> Floats:
        """By bus: the sum over its subtree."""
        running = np.concatenate([[0], np.cumsum(by_bus[self._order])])
        return running[self._last] - running[self._first]

    def holds(self, roots: Ints, buses: Ints) -> Flags:
        """By root and bus: whether the bus is in that root's subtree."""
        place = self._first[buses]
        return (self._first[roots, None] <= place) & (place < self._last[roots, None])

    def hardening_scores(self, damaged: Ints, lost: Floats) -> Floats:
        """For each damaged line, the loss in its zone, shared with the faults that darken it too."""
        heads = np.where(self.faults_section[damaged], self.head[damaged], self.end[damaged])
        return lost[heads] / self.holds(heads, heads).sum(axis=0)

    def switch_scores(self, damaged: Ints, lost: Floats) -> Floats:
        """By line: the loss on the side of it that a switch there would part from every fault."""
        faults = damaged[self.faults_section[damaged]]
        in_section = self.head[:, None] == self.head[faults]
        is_below = in_section & self.holds(self.end, self.end[faults])
        is_itself = np.arange(len(self.end))[:, None] == faults
        fault_above, fault_below = (in_section & ~is_below).any(axis=1), (is_below & ~is_itself).any(axis=1)
        below, above = lost[self.end], lost[self.head] - lost[self.end]
        parted = above * ~fault_above + below * (~fault_below & self.has_other_supply)
        scores = np.where(in_section.any(axis=1), parted, _SOUND_SECTION_SHARE * np.minimum(above, below))
        return scores * (self.faults_section & self.is_in_tree)


def screened_lines(run: Run, hardenings: int, switches: int) -> tuple[list[str], list[str]]:
    """The likeliest lines to harden, and those to give a switch."""
    case, tree = run.study.case, _NormalTree(run.study.case)
    hardening, switching = np.zeros(len(case.lines)), np.zeros(len(case.lines))
    for damaged, lost_by_bus in _damage_and_loss(run, tree):
        lost = tree.below(lost_by_bus)
        hardening[damaged] += tree.hardening_scores(damaged, lost)
        switching += tree.switch_scores(damaged, lost)
    ranked = [np.argsort(-scores, kind="stable")[: np.sum(scores > 0)] for scores in (hardening, switching)]
    # Neighbours in one section would do much the same, so each section's best comes before any second.
    heads = tree.head[ranked[1]].tolist()
    turns = [heads[:place].count(head) for place, head in enumerate(heads)]
    chosen = ranked[0][:hardenings], ranked[1][np.argsort(turns, kind="stable")][:switches]
    return [case.lines[line].name for line in chosen[0]], [case.lines[line].name for line in chosen[1]]


def _damage_and_loss(run: Run, tree: _NormalTree) -> Iterator[tuple[Ints, Floats]]:
    """For each scenario, its damaged lines and its weighted hours lost at each bus."""
    case = run.study.case
    is_screened = pc.field("scenario") < MOST_SCREENED_SCENARIOS
    draws = run.read("scenarios", ["scenario", "damaged_lines"]).filter(is_screened).to_pydict()
    damage = dict(zip(draws["scenario"], draws["damaged_lines"], strict=True))
    line_of = {line.name: index for index, line in enumerate(case.lines)}
    load_bus = np.array([tree.position[load.bus] for load in case.loads], np.intp)
    load_names = pa.array([load.name for load in case.loads], pa.string())
    for piece, losses in base_losses(run):
        kept = piece["scenario"].to_numpy() < MOST_SCREENED_SCENARIOS
        rows, lost = piece.filter(kept), losses[kept, 0]
        buses = load_bus[codes(rows["load"], load_names)]
        scenarios, starts = np.unique(rows["scenario"].to_numpy(), return_index=True)
        for scenario, own in zip(
            scenarios.tolist(), np.split(np.arange(len(lost)), starts[1:]), strict=False
        ):
            damaged = np.array([line_of[name] for name in damage[scenario]], np.intp)
            yield damaged, np.bincount(buses[own], lost[own], len(case.buses)).astype(float)
