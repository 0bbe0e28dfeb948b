import pytest

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import restore
from gridmend.restoration.feeder.graph.feeder import feeder_of


def test_exact_goes_on_while_proofs_lower_the_bound():
    """The first three proposals each need more energy than there is, and leave a gap of 0.35%."""
    plan = restore(sample_scenario(load_study("feeder-123"), 49).case, "exact")
    assert plan.objective >= 11369
    assert plan.objective >= 0.999 * plan.upper_bound


@pytest.mark.parametrize(("scenario", "service"), [(39, 4612.8), (57, 12235.6)])
def test_the_holders_worst_phase_is_proven_beside_many_sources(scenario, service):
    """Without the floor under each phase's loss, the bound is 0.6% above these."""
    plan = restore(sample_scenario(load_study("feeder-123"), scenario).case, "ih_plus")
    assert service * (1 - 2e-4) <= plan.objective <= plan.upper_bound <= service * 1.001


@pytest.mark.parametrize(("scenario", "unit", "is_proven"), [(21, "reg4c", True), (19, "reg4a", False)])
def test_a_lost_regulator_unit_voids_the_bound_only_where_a_tie_has_its_phase(scenario, unit, is_proven):
    case = sample_scenario(load_study("feeder-123"), scenario).case
    assert unit in [line.name for line in case.lines if line.damaged]
    plan = restore(case, "ih")
    assert (plan.upper_bound == plan.objective) == is_proven


def test_the_charging_of_lines_is_no_surplus():
    feeder = feeder_of(sample_scenario(load_study("feeder-123"), 0).case)
    assert (feeder.shunt_draw.real < -1e-9).any()
    assert not feeder.can_have_surplus
