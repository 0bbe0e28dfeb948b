import math

import pytest

from gridmend.reports.render import wording
from gridmend.reports.render.display import Cell, Table, markdown_text


@pytest.mark.parametrize(
    ("form", "value", "expected"),
    [
        (wording.percent, 0.9999, ">99.9%"),
        (wording.percent, 0.0001, "<0.1%"),
        (wording.percent, 1.0, "100%"),
        (wording.amount, 1200.4, "1,200"),
        (wording.amount, 0.012345, "0.0123"),
        (wording.amount, -1e-9, "0"),
        (wording.factor, 0.00012, "1.2e-4"),
        (wording.duration, 0.0123, "12.3 ms"),
        (wording.duration, math.nan, wording.MISSING),
    ],
)
def test_numbers_read_truly(form, value, expected):
    assert form(value) == expected


def test_names_stay_text_in_markdown_and_terminals():
    assert markdown_text("<b>_a_</b>|[x](y) ih_plus") == r"&lt;b&gt;\_a\_&lt;/b&gt;\|\[x\](y) ih_plus"
    table = Table(["name"], [["\x1b[2Ja\nb"], [Cell("a`|b", code=True)]])
    assert table.as_text().splitlines()[1] == r"\x1b[2Ja\nb"
    assert table.as_markdown().splitlines()[3] == r"| a\`\|b |"


def test_columns_line_up_under_wide_letters_and_markup_is_not_read():
    long = "x" * 300
    assert Table(["Load", "kW"], [["病院", "5"], ["[b]:cat:", "120"]]).as_text().splitlines() == [
        "Load       kW",
        "病院        5",
        "[b]:cat:  120",
    ]
    assert Table(["Load"], [[long]]).as_text() == f"Load\n{long}"
