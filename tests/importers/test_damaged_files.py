"""A damaged file gives a case that can be written and studied, or an InputError. Never a traceback."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridmend.cases import load_study, write_case
from gridmend.cases.importers.common.starter_study import starter_study
from gridmend.cases.importers.formats import read_file
from gridmend.restoration.errors import InputError

FILES = Path(__file__).parent / "files"
RING_WORDS = re.findall(r"[\d.]+|\w+|\s+|.", (FILES / "ring.m").read_text())
NUMBERS = ["0", "-1", "2", "3", "4", "0.5", "1e308", "1e-308", "1e11", "Inf", "NaN"]
SYMBOLS = ["", "\n", *"[](){}';:,=%*/^-.", "...", "end", "[]", "mpc", "function", "é", "\0"]
VALUES = [
    None,
    True,
    0,
    -1,
    2,
    10,
    0.5,
    1e308,
    1e-308,
    10**400,
    float("nan"),
    "",
    "{",
    "x",
    "b",
    [],
    [[1]],
    {},
]

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck)
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def check(path, content):
    path.write_bytes(content)
    try:
        imported = read_file(path)
    except InputError as error:
        assert path.name in str(error)
        return
    target = path.parent / "case"
    write_case(imported.case, target, overwrite=True)
    (target / "study.toml").write_text(starter_study(imported), encoding="utf-8")
    assert load_study(target / "study.toml").case.buses == imported.case.buses
    assert "Total load" in str(imported.account)


def edits(places, replacements):
    return st.lists(st.tuples(st.sampled_from(places), st.sampled_from(replacements)), min_size=1, max_size=3)


@seeded
@given(
    edits(range(len(RING_WORDS)), SYMBOLS + NUMBERS)
    | edits([at for at, word in enumerate(RING_WORDS) if word[0].isdigit()], NUMBERS)
)
def test_matpower_with_words_replaced(folder, changes):
    words = list(RING_WORDS)
    for at, word in changes:
        words[at] = word
    check(folder / "ring.m", "".join(words).encode())


@seeded
@given(
    st.sampled_from(["ring.m", "version1.json"]),
    st.integers(0, 1200),
    st.integers(0, 2000),
    st.binary(max_size=3),
)
def test_a_stretch_of_bytes_lost(folder, name, start, length, filler):
    content = (FILES / name).read_bytes()
    check(folder / name, content[:start] + filler + content[start + length :])


def as_split_tables(content):
    for name, table in content.items():
        if name not in ("dtypes", "parameters"):
            index = list(next(iter(table.values())))
            data = [[column[row] for column in table.values()] for row in index]
            content[name] = {
                "_object": {"columns": list(table), "index": list(map(int, index)), "data": data}
            }
    return {"_object": content}


def slots(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots(value[key])


@seeded
@given(st.booleans(), edits(range(300), VALUES))
def test_json_with_values_replaced(folder, split, changes):
    content = json.loads((FILES / "version1.json").read_text())
    content = as_split_tables(content) if split else content
    places = list(slots(content))
    for at, value in changes:
        holder, key = places[at % len(places)]
        holder[key] = value
    check(folder / "net.json", json.dumps(content).encode())
