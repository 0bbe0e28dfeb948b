"""Under the feeder model, each placeholder stands where it can carry something."""

from dataclasses import replace

from gridmend.cases import load_case
from gridmend.cases.importers.common.placeholders import placeholder_generators
from gridmend.restoration import restore

BUNDLED = load_case("ieee-123-feeder")
FEEDER = replace(BUNDLED, periods=1, sources=BUNDLED.sources[:1])


def with_switches(is_switch):
    return replace(FEEDER, lines=tuple(replace(line, switchable=is_switch(line)) for line in FEEDER.lines))


def served_by(case, generator):
    loads = tuple(
        replace(load, p_kw=1.1 * load.p_kw, q_kvar=1.1 * load.q_kvar, profile=None) for load in case.loads
    )
    sources = replace(case.sources[0], lost=True), generator
    return restore(replace(case, loads=loads, sources=sources), "ih").weighted_loads


def test_each_alone_serves_load_at_the_highest_demand():
    case = with_switches(lambda line: line.name.startswith("sw"))
    generators = placeholder_generators(case)
    assert len({generator.bus for generator in generators}) == 3
    assert all(served_by(case, generator) > 0 for generator in generators)


def test_the_first_grows_where_no_section_is_small_enough():
    case = with_switches(lambda line: line.normally_open)
    first, *others = placeholder_generators(case)
    assert first.p_max_kw > 3490 > sum(generator.p_max_kw for generator in others)


def test_a_local_source_that_cannot_carry_its_section_does_not_count():
    assert not placeholder_generators(BUNDLED)
    small = tuple(replace(source, p_max_kw=min(source.p_max_kw, 50)) for source in BUNDLED.sources)
    assert len(placeholder_generators(replace(BUNDLED, sources=small))) == 3
