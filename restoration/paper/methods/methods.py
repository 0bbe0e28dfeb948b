"""The methods. Each is one function from a part's workbench to its choice, and one line in `METHODS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from gridmend.restoration.arrays import Tree
from gridmend.restoration.paper.methods.heuristics import maximum_spanning_tree
from gridmend.restoration.paper.methods.improvement import Improvement
from gridmend.restoration.paper.methods.workbench import Stopwatch, Workbench
from gridmend.restoration.paper.search.budget import Budget
from gridmend.restoration.plan import Status

# Multiples of the budget of stage 2.
IH_PLUS_SHARE = 1
EXACT_SHARE = 3


@dataclass(frozen=True)
class Choice:
    trees: tuple[Tree, ...]
    """The method's tree is the one of these with the best plan; the first on a tie."""
    seconds: float
    """All that the method needed, except stage 2."""
    cuts: Mapping[int, float] = field(default_factory=dict)
    stopped: Status | None = None
    """The limit that ended the method's own search."""
    starts: frozenset[Tree] = frozenset()
    """Trees that a heuristic handed to the method."""
    picked_up: tuple[Tree, ...] = ()
    """Trees whose stage 2 the method needed, whichever it ends with."""
    bound: float | None = None
    """The method's own bound over all trees, if it does not use the shared one."""


def ih(bench: Workbench) -> Choice:
    tree = frozenset(bench.ih_cuts)
    bench.pick_up(tree)
    return Choice((tree,), bench.ih_clock.seconds, bench.ih_cuts)


def mst(bench: Workbench) -> Choice:
    return _heuristic(
        bench, lambda: frozenset(maximum_spanning_tree(bench.part, bench.engine.mesh(bench.part)))
    )


def mdst(bench: Workbench) -> Choice:
    from gridmend.restoration.paper.methods.mdst import minimum_diameter_tree

    return _heuristic(bench, lambda: minimum_diameter_tree(bench.part))


def _heuristic(bench: Workbench, choose: Callable[[], Tree]) -> Choice:
    clock = Stopwatch()
    with clock.running():
        tree = choose() if bench.part.loops else frozenset()
    bench.pick_up(tree)
    return Choice((tree,), clock.seconds)


def ih_plus(bench: Workbench) -> Choice:
    """IH, then better trees until the bound is met or a small budget ends."""
    if not bench.part.loops:
        return ih(bench)
    if bench.improvement is None:
        bench.improvement = Improvement(bench)
        bench.improvement.run(bench.budget(IH_PLUS_SHARE))
    return _improved(bench, bench.improvement)


def exact(bench: Workbench) -> Choice:
    """`ih_plus` with the budget to finish. It ends with the best tree that any method before it has found."""
    start = ih_plus(bench)
    nodes = bench.options.node_limit
    budget = bench.budget(EXACT_SHARE) if nodes is None else Budget(nodes, bench.deadline)
    if bench.improvement is None:
        bench.continue_pickup(frozenset(), budget)
        return ih(bench)
    bench.improvement.run(budget)
    choice = _improved(bench, bench.improvement)
    borrowed = tuple(tree for tree in bench.pickups if tree not in choice.trees)
    return replace(choice, trees=choice.trees + borrowed, starts=frozenset(start.trees + borrowed))


def _improved(bench: Workbench, improvement: Improvement) -> Choice:
    start, best = improvement.start, improvement.best
    trees = (start,) if best is None or best.tree == start else (start, best.tree)
    bench.pick_up(trees[-1])
    return Choice(
        trees,
        bench.ih_clock.seconds + bench.bound_clock.seconds + improvement.clock.seconds,
        bench.ih_cuts,
        improvement.stopped,
        starts=frozenset([start]),
        picked_up=trees,
    )


def misocp(bench: Workbench) -> Choice:
    from gridmend.restoration.paper.methods.misocp import solve_misocp

    clock = Stopwatch()
    with clock.running():
        result = solve_misocp(bench.part, bench.gap, bench.deadline, bench.options.misocp_solver)
        bench.try_service(result.tree, result.served)
    if bench.objective(result.tree) < result.objective - abs(result.objective) * bench.gap - 0.01:
        # Its incumbent leant on a slack cone or the solver's tolerance; stage 2 repairs it on the same tree.
        bench.pick_up(result.tree)
    return Choice((result.tree,), clock.seconds, stopped=result.stopped, bound=result.bound)


METHODS: dict[str, Callable[[Workbench], Choice]] = {
    "ih": ih,
    "mst": mst,
    "mdst": mdst,
    "ih_plus": ih_plus,
    "exact": exact,
    "misocp": misocp,
}
