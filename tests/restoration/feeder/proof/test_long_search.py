from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import restore


def test_exact_goes_on_while_proofs_lower_the_bound():
    """The first three proposals each need more energy than there is, and leave a gap of 0.35%."""
    plan = restore(sample_scenario(load_study("feeder-123"), 49).case, "exact")
    assert plan.objective >= 11369
    assert plan.objective >= 0.999 * plan.upper_bound
