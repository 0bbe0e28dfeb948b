"""Whatever is done to a file, the outcome is a valid case or study, or an `InputError`."""

import io
import re
import shutil

import pytest
from cases_support import FORMAT_1, TABLES, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmend.cases import Study, load_case, load_study, sample_scenario
from gridmend.cases.checks.validation import check_case
from gridmend.restoration.errors import InputError

seeded = settings(derandomize=True, max_examples=120, deadline=None, database=None)
WORDS = [
    *("", " ", "0", "-1", "1.5", "1,5", "1e999", "-inf", "inf", "nan", "9" * 400, "1e-320", "50%", "٣", "²"),
    *(
        '"',
        '""',
        '"x"',
        "'",
        ",",
        ";",
        "\t",
        "\n",
        "\r",
        "\0",
        "\ufeff",
        "=",
        "[]",
        "{}",
        "[[1]]",
        "[1, 2, 3]",
    ),
    *("true", "false", "period", "bus", "007", "3", "grid", "storage", "sun", "2026-01-01", '"\\u0000"'),
]
words = st.sampled_from(WORDS) | st.text(max_size=4)
positions = st.integers(0, 10_000)


@st.composite
def damaged(draw, content: bytes) -> bytes:
    pieces = re.split(rb"(,|\n| = )", content)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(positions) % len(pieces)
        pieces[at] = draw(st.one_of(words.map(str.encode), st.binary(max_size=3), st.sampled_from(pieces)))
    result = b"".join(pieces)
    return result[: draw(positions) % len(content)] if draw(st.integers(0, 9)) == 9 else result


def load_or_refuse(load):
    try:
        return load()
    except InputError as error:
        assert error.problems and all(problem.file and problem.message for problem in error.problems)
        return None


@pytest.mark.parametrize("name", [*(f"case/{table}.csv" for table in TABLES), "case/case.toml", "study.toml"])
def test_damaged_text_file(name, tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "copy")

    @seeded
    @given(damaged((folder / name).read_bytes()))
    def check(content):
        (folder / name).write_bytes(content)
        if name != "study.toml":
            if case := load_or_refuse(lambda: load_case(folder / "case")):
                check_case(case)
        elif study := load_or_refuse(lambda: load_study(folder)):
            assert Study.from_json(study.to_json()) == study
            check_case(sample_scenario(study, 0).case)

    check()


def test_damaged_workbook(tmp_path):
    values = st.sampled_from([None, True, -1, 0.5, 1e308, "=A1", "#N/A", "x", "period", "1,5", "name"])

    @settings(seeded, max_examples=40)
    @given(st.lists(st.tuples(st.integers(0, 5), st.integers(1, 4), st.integers(1, 5), values)), positions)
    def check(edits, position):
        book, file = workbook(), io.BytesIO()
        for sheet, row, column, value in edits:
            book.worksheets[sheet].cell(row, column).value = value
        book.save(file)
        content = bytearray(file.getvalue())
        if position % 3 == 1:
            content[position % len(content)] ^= 0xFF
        (tmp_path / "case.xlsx").write_bytes(content)
        if case := load_or_refuse(lambda: load_case(tmp_path / "case.xlsx")):
            check_case(case)

    check()
