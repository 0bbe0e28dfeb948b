"""What the builder makes of phase data, and how the balanced columns carry over."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cases_support import PHASED_CASE, changed

from gridmend.cases import load_case
from gridmend.restoration.errors import InputError
from gridmend.restoration.feeder.circuit.as_built import as_built
from gridmend.restoration.feeder.circuit.build import circuit_of
from gridmend.restoration.feeder.circuit.elements import EARTH, Measure, Regulator

CASE = load_case(PHASED_CASE)
CIRCUIT = circuit_of(CASE)


def position(table, name):
    return [row.name for row in getattr(CASE, table)].index(name)


def test_a_balanced_case_has_the_same_flow_on_three_phases():
    balanced = load_case("baran-wu-33")
    balanced = changed(balanced, "lines", "L3", tap=0.98, regulator=True, limit_kw=4000.0)
    balanced = changed(balanced, "buses", "9", capacitor_kvar=400.0, shunt_kw=5.0, shunt_kvar=-30.0)
    one, three = (as_built(each) for each in (balanced, changed(balanced, "lines", "L1", phases="abc")))
    assert abs(three.voltage[:-1, 0]) == pytest.approx(abs(one.voltage[:-1, 0]).repeat(3), abs=1e-8)
    assert three.loss_kw == pytest.approx(one.loss_kw)


def test_the_share_of_each_phase_of_the_mains():
    def shares(load):
        own = CIRCUIT.loads.element == position("loads", load)
        return CIRCUIT.loads.fraction[own] @ CIRCUIT.loads.by_phase[own]

    assert shares("Mill") == pytest.approx([1 / 3] * 3, abs=1e-5)
    assert shares("House") == pytest.approx([0, 1, 0])
    # Phase c of the delta-wye transformer lies across c and b of the mains.
    assert shares("Lamp") == pytest.approx(
        [0, 0.5 - 0.5j / math.sqrt(3), 0.5 + 0.5j / math.sqrt(3)], abs=1e-5
    )


def test_where_the_band_is_probed():
    def probes(load):
        own = CIRCUIT.probes.load == position("loads", load)
        return sorted(zip(CIRCUIT.probes.minus[own] == EARTH, CIRCUIT.probes.nominal[own], strict=True))

    assert probes("Mill") == [(False, math.sqrt(3))] * 3 + [(True, 1)] * 3
    assert probes("Saw") == [(False, 1)] * 3
    assert probes("House") == [(True, 1)] * 2


def test_ratings_are_currents_on_lines_and_power_on_transformers():
    ratings = CIRCUIT.ratings
    lane, pad = (ratings.line == position("lines", name) for name in ("Lane", "Pad"))
    assert ratings.limit[lane] * CIRCUIT.base_kva == pytest.approx([140 * 12.47 / math.sqrt(3)] * 2)
    assert ratings.limit[pad] * CIRCUIT.base_kva == pytest.approx([550] * 2)
    assert (set(ratings.measure[lane]), set(ratings.measure[pad])) == (
        {Measure.CURRENT},
        {Measure.APPARENT_POWER},
    )
    limited = circuit_of(changed(CASE, "lines", "Lane", limit_kw=2000.0))
    assert limited.ratings.limit[lane] * limited.base_kva == pytest.approx([2000] * 2)


def test_regulators_and_banks():
    assert CIRCUIT.regulators[0] == Regulator("RegA", 0, 1.025, 0.00625, -12, 4)
    assert [(bank.name, bank.normally_on) for bank in CIRCUIT.banks] == [("Bank", True), ("Spare", False)]


def test_a_tie_without_phases_has_those_that_its_buses_share():
    (join,) = CIRCUIT.joins[CIRCUIT.joins[:, 0] == position("lines", "Tie")]
    assert list(CIRCUIT.node_phase[join[1:]]) == [1, 1]


def test_conductors_and_units_to_earth_have_two_entries():
    entries = np.bincount(CIRCUIT.series.row)
    assert set(entries[CIRCUIT.series.line != position("lines", "Pad")]) == {2}


def test_scaling_a_balanced_impedance_scales_the_matrix():
    main = CASE.lines[position("lines", "Main")]
    rows = np.flatnonzero(CIRCUIT.series.line == position("lines", "Main"))
    before, after = (
        np.linalg.inv(circuit.series.admittance.toarray()[np.ix_(rows, rows)])
        for circuit in (CIRCUIT, circuit_of(changed(CASE, "lines", "Main", r_ohm=2 * main.r_ohm)))
    )
    assert before[1, 0] * 1000 * 12.47**2 / (3 * CIRCUIT.base_kva) == pytest.approx(3.25 * (0.1 + 0.31j))
    assert after == pytest.approx(2 * before.real + 1j * before.imag)


@pytest.mark.parametrize(
    ("table", "name", "fields", "rises"),
    [
        ("lines", "Pole", {"x_ohm": 200.0}, False),
        ("lines", "Pole", {"tap": 0.95}, True),
        ("lines", "RegB", {"tap": 0.95}, True),
        ("lines", "Lane", {"tap": 0.95}, True),
        ("buses", "square", {"capacitor_kvar": 0.0}, False),
        ("buses", "lane", {"capacitor_kvar": 100.0}, True),
        ("buses", "lane", {"shunt_kvar": -100.0}, False),
        ("buses", "house", {"shunt_kw": 10.0}, False),
        ("buses", "square", {"kv": 8.0}, False),
        ("loads", "House", {"p_kw": 40.0}, False),
        ("loads", "Saw", {"bus": "lane"}, False),
        ("sources", "Grid", {"v_pu": 1.03}, True),
    ],
)
def test_an_edit_to_a_balanced_column_reaches_the_phases(table, name, fields, rises):
    before, after = (
        flows.probed_pu[flows.circuit.probes.load == position("loads", "House")].mean()
        for flows in map(as_built, (CASE, changed(CASE, table, name, **fields)))
    )
    assert (after - before) * (1 if rises else -1) > 5e-4


def test_a_load_moved_to_a_bus_without_its_phases_gets_a_message():
    with pytest.raises(InputError, match="nothing feeds ac at bus 'lane'"):
        circuit_of(changed(CASE, "loads", "Mill", bus="lane"))


def test_a_load_and_a_source_without_phase_data_work_on_an_unearthed_bus():
    case = changed(CASE, "lines", "Pad", to_phases="acb", to_connection="delta")
    case = changed(changed(case, "lines", "Drop", phases="abc"), "sources", "Diesel", bus="shed")
    case = replace(case, loads=case.loads[:-1], shunts=case.shunts[:-1])
    flows = as_built(case, np.array([[0], [200 + 50j]]))
    assert flows.converged.all() and flows.probed_pu.min() > 0.95
    assert EARTH not in flows.circuit.sources.minus[flows.circuit.sources.element == 1]
