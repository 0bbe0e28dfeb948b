"""Seeded balanced networks that are small enough to enumerate, with every kind of limit near its edge."""

import math
import random
from dataclasses import replace

from gridmend.restoration import Bus, Case, Line, Load, Source


def network(seed, horizons=(1, 1, 2, 3)):
    draw = random.Random(seed)
    periods = draw.choice(horizons)
    names = [f"b{number}" for number in range(draw.randint(4, 8))]
    case = Case(
        f"seed-{seed}",
        tuple(_bus(draw, name) for name in names),
        _lines(draw, names, most_switches=6 if periods == 1 else 4),
        _loads(draw, names, most_switches=3 if periods == 1 else 1),
        _sources(draw, names, periods),
        {
            name: tuple(draw.uniform(low, 1.3) for _ in range(periods))
            for name, low in (("day", 0.4), ("sun", 0))
        },
        periods=periods,
        period_hours=draw.choice([1, 1, 0.5, 2]),
        model="feeder",
        max_switch_operations=draw.choice([None, None, None, None, 0, 1, 2, 3]),
    )
    return scaled(case, draw.choice([1, 1, 1, 1e-3, 1e3]))


def storm_network(seed):
    return in_a_storm(network(seed, horizons=(2, 3, 3, 4)), seed)


def in_a_storm(case, seed):
    """The case with one more line down, times for repairs and for the substation, and cold loads."""
    draw = random.Random(f"storm {seed}")

    def hours():
        periods = draw.randint(1, case.periods - 1) - draw.choice([0, 0.6])
        return periods * case.period_hours if draw.random() < 0.8 else math.inf

    def chilled(load):
        own = [
            {"cold_load_factor": 2.5},
            {"cold_load_factor": 1.0},
            {"cold_load_hours": 2 * case.period_hours},
        ]
        return replace(load, **draw.choice([*own, *[{}] * 9]))

    extra = draw.choice(case.lines)
    return replace(
        case,
        lines=tuple(
            replace(line, damaged=True, repair_hours=hours()) if line.damaged or line is extra else line
            for line in case.lines
        ),
        loads=tuple(map(chilled, case.loads)),
        substation_back_hours=hours() if any(source.lost for source in case.sources) else math.inf,
        cold_load_factor=draw.choice([1, 1.3, 1.6, 2]),
        cold_load_hours=draw.choice([0.5, 1, 1, 1.5]) * case.period_hours,
    )


def odd_network(seed):
    """The same with data that a solver's shortcuts tend to overlook."""
    case, draw = network(seed), random.Random(-seed)

    def one_changed(rows, *changes):
        chosen, fields = draw.choice(rows), draw.choice([*changes, {}])
        return tuple(replace(row, **fields) if row is chosen else row for row in rows)

    size_kw = max(abs(load.p_kw) for load in case.loads)
    lines = one_changed(case.lines, {"r_ohm": 0, "x_ohm": 0}, {"x_ohm": -4}, {"r_ohm": 0, "x_ohm": 25})
    loads = one_changed(case.loads, {"weight": 0}, {"weight": 1e-3}, {"p_kw": 0}, {"p_kw": -2 * size_kw})
    sources = one_changed(case.sources, {"q_max_kvar": 0}, {"kva": size_kw})
    flat = draw.choice(
        [{}, {"day": (1.0,) * 3, "sun": (0.5,) * 3}, {"day": (0.5, 1.5, 0.5), "sun": (0, 1, 0)}]
    )
    return replace(
        case,
        buses=one_changed(case.buses, {"shunt_kvar": 3 * size_kw}, {"capacitor_kvar": 4 * size_kw}),
        lines=one_changed(lines, {"regulator": True, "tap": 1.0}, {"r_ohm": 30}, {"transformer": True}),
        loads=one_changed(loads, {"v_min_pu": 0.9}, {"v_max_pu": 1.08}, {"q_kvar": -2 * size_kw}),
        sources=sources,
        profiles={**case.profiles, **flat},
        v_min_pu=draw.choice([0.95, 0.98, 0.99]),
        v_max_pu=draw.choice([1.05, 1.02]),
    )


def _bus(draw, name):
    kinds = [{"shunt_kw": draw.uniform(1, 25)}, {"shunt_kvar": draw.uniform(-120, 160)}]
    return Bus(name, 11.0, **draw.choice([*kinds, {"capacitor_kvar": draw.uniform(50, 300)}, *[{}] * 9]))


def _lines(draw, names, most_switches):
    ohms = draw.choice([0.5, 3, 8])

    def line(name, ends, **fields):
        limit_kw = draw.uniform(80, 450) if draw.random() < 0.25 else math.inf
        r_ohm, x_ohm = (ohms * draw.uniform(0.2, 1.5) for _ in range(2))
        return Line(name, *draw.sample(ends, 2), r_ohm, x_ohm, limit_kw, **fields)

    ties = [line(f"T{number}", names, normally_open=True) for number in range(draw.randint(0, 2))]
    pairs = [[draw.choice(names[max(0, end - 3) : end]), names[end]] for end in range(1, len(names))]
    switched = draw.sample(range(len(pairs)), min(len(pairs) - draw.randint(0, 1), most_switches - len(ties)))
    lines = [line(f"L{number}", ends, switchable=number in switched) for number, ends in enumerate(pairs)]
    chosen, oddity = draw.randrange(len(lines)), draw.random()
    if oddity < 0.12:
        lines[chosen] = replace(lines[chosen], tap=draw.choice([0.97, 1.02]))
    elif oddity < 0.22:
        lines.append(line("Twin", pairs[chosen], switchable=lines[chosen].switchable))
    elif oddity < 0.3:
        lines.append(line("Ring", names[1:], switchable=draw.random() < 0.5))
    damaged = draw.sample(lines, draw.choice([0, 1, 1, 1, 2]))
    return tuple(replace(each, damaged=each in damaged) for each in (*lines, *ties))


def _loads(draw, names, most_switches):
    buses = [name for name in names[1:] if draw.random() < 0.85] + draw.sample(names, 1)
    switched = draw.sample(range(len(buses)), min(len(buses), draw.randint(0, most_switches)))
    loads = []
    for number, bus in enumerate(buses):
        p_kw = draw.uniform(30, 220) * (-1 if draw.random() < 0.1 else 1)
        weight, profile = draw.choice([1, 1, 2, 5, 10, 100]), draw.choice([None, "day"])
        q_kvar = p_kw * draw.uniform(-0.2, 0.7)
        loads.append(Load(f"D{number}", bus, p_kw, q_kvar, weight, profile, switchable=number in switched))
    return tuple(loads)


def _sources(draw, names, periods):
    supply, sources = draw.choice(["grid", "grid", "two grids", "lost", "lost", "none"]), []
    if supply != "none":
        limits = {"p_max_kw": draw.uniform(200, 700)} if draw.random() < 0.25 else {}
        v_pu = draw.choice([1, 1, 1.03, 1.06])
        sources.append(Source("Grid", names[0], "grid", v_pu=v_pu, lost=supply == "lost", **limits))
    if supply == "two grids":
        sources.append(Source("Grid2", names[-1], "grid", v_pu=1.01))
    for number in range(draw.randint(1, 3) if supply in ("lost", "none") else draw.randint(0, 2)):
        kind = draw.choice(["generator", "solar"] if number else ["generator", "storage"])
        p_max_kw = draw.uniform(80, 450)
        fields = {"q_max_kvar": draw.choice([math.inf, p_max_kw * draw.uniform(0.15, 0.8)])}
        if draw.random() < 0.2:
            fields["kva"] = p_max_kw * draw.uniform(0.7, 1.2)
        if kind == "storage" or (not number and draw.random() < 0.6):
            fields["energy_kwh"] = p_max_kw * periods * draw.uniform(0.3, 1.2)
        if kind == "storage":
            fields |= {"soc_initial": draw.uniform(0.2, 0.9), "soc_min": 0.1, "soc_max": 0.9}
            fields |= {"efficiency": draw.choice([1, 0.9]), "charge_max_kw": draw.choice([None, 60])}
        profile = "sun" if kind == "solar" else None
        sources.append(Source(f"S{number}", draw.choice(names), kind, p_max_kw, profile=profile, **fields))
    return tuple(sources)


def scaled(case, factor):
    """The same problem in per unit, with every power `factor` times as large."""

    def times(rows, *fields):
        return tuple(
            replace(row, **{name: value * factor for name in fields if (value := getattr(row, name))})
            for row in rows
        )

    buses = times(case.buses, "shunt_kw", "shunt_kvar", "capacitor_kvar")
    return replace(
        case,
        buses=tuple(replace(bus, kv=bus.kv * factor**0.5) for bus in buses),
        lines=times(case.lines, "limit_kw"),
        loads=times(case.loads, "p_kw", "q_kvar"),
        sources=times(case.sources, "p_max_kw", "q_max_kvar", "energy_kwh", "charge_max_kw", "kva"),
    )
