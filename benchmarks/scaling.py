"""How IH with its stage 2 grows with the periods and the buses, and MDST's time and memory."""

import random
import tracemalloc
from dataclasses import replace

import numpy as np

from benchmarks.timing import duration, scenarios, spread, table, timed
from gridmend.restoration import Bus, Case, Line, Load, Source, Status, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.methods.mdst import minimum_diameter_tree

LOOPS = 10


def synthetic_feeder(buses: int, seed: int) -> Case:
    """A 5 MW feeder whose lines get shorter as it is cut finer, sized by the bundled studies' rules."""
    draws = random.Random(seed)
    ends = [(max(0, bus - 1 - int(draws.expovariate(0.2))), bus) for bus in range(1, buses)]
    ends += [tuple(draws.sample(range(buses), 2)) for _ in range(LOOPS)]
    ohms = [draws.uniform(0.5, 1.5) * 20 / buses for _ in ends]
    sizes_kw = [draws.uniform(0.3, 1.7) * 5000 / buses for _ in range(buses)]
    weights = draws.choices((100, 10, 0.2), (1, 1, 5), k=buses)
    return Case(
        name=f"synthetic-{buses}",
        buses=tuple(Bus(str(bus), 12.47) for bus in range(buses)),
        lines=tuple(
            Line(f"L{line}", str(start), str(end), ohms[line], ohms[line], normally_open=line >= buses - 1)
            for line, (start, end) in enumerate(ends)
        ),
        loads=tuple(
            Load(f"D{bus}", str(bus), kw, 0.45 * kw, weights[bus]) for bus, kw in enumerate(sizes_kw)
        ),
        sources=tuple(
            Source(f"G{kw}", str(draws.randrange(buses)), "generator", kw, 0.75 * kw)
            for kw in (1000, 750, 550)
        ),
    )


def finer(case: Case, periods: int) -> Case:
    """The same outage in shorter periods, with its profiles interpolated so that no two are alike."""
    times = np.linspace(0, case.periods - 1, periods)
    profiles = {
        name: tuple(np.interp(times, range(case.periods), values).tolist())
        for name, values in case.profiles.items()
    }
    return replace(
        case, periods=periods, period_hours=case.period_hours * case.periods / periods, profiles=profiles
    )


def _rows(name: str, cases_by_size: dict[int, list[Case]]) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    first_per_unit_s = None
    for size, cases in cases_by_size.items():
        plans = [restore(case) for case in cases]
        seconds = [plan.topology_seconds + plan.pickup_seconds for plan in plans]
        per_unit_s = float(np.median(seconds)) / size
        first_per_unit_s = first_per_unit_s or per_unit_s
        optimal = sum(plan.status == Status.OPTIMAL for plan in plans)
        worst_gap = max(1 - plan.objective / plan.upper_bound for plan in plans)
        growth = f"{per_unit_s / first_per_unit_s:.2f}"
        rows.append(
            (f"{size:,} {name}", spread(seconds), growth, f"{optimal} of {len(plans)}", f"{worst_gap:.1e}")
        )
    return rows


def measure(quick: bool) -> list[str]:
    count = 1 if quick else 7
    periods, buses = ((12, 24), (100, 200)) if quick else ((12, 24, 48, 96), (500, 1000, 2000, 5000))
    rows = []
    for name, study in (("periods, constant", "paper-62"), ("periods, profiles", "paper-62-solar")):
        rows += _rows(
            name, {size: [finer(case, size) for case in scenarios(study, count)] for size in periods}
        )
    rows += _rows("buses", {size: [synthetic_feeder(size, seed) for seed in range(count)] for size in buses})
    (part,) = energised_parts(synthetic_feeder(buses[-1], 0))
    seconds, _ = timed(minimum_diameter_tree, part)
    tracemalloc.start()
    minimum_diameter_tree(part)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return [
        *table(("Size", "IH and stage 2", "Time per unit of size", "Proven", "Largest gap"), rows),
        "",
        f"MDST at {buses[-1]:,} buses takes {duration(seconds)} and {peak_mb:.0f} MB.",
    ]
