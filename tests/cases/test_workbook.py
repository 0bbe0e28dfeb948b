import datetime
import shutil

import pytest
from cases_support import CASE, places_of, refusal_of, workbook

from gridmend.cases import load_case

CLEAN = load_case(CASE)


def saved(book, tmp_path):
    book.save(tmp_path / "feeder.xlsx")
    return tmp_path / "feeder.xlsx"


def test_workbook_equals_the_tables(tmp_path):
    assert load_case(saved(workbook(), tmp_path)) == CLEAN
    assert load_case(tmp_path) == CLEAN


def test_numbers_stored_as_text_under_a_title(tmp_path):
    book = workbook(convert=str)
    for sheet in book:
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"] = "Feeder 7"
    assert load_case(saved(book, tmp_path)) == CLEAN


def test_cells_mean_what_they_show(tmp_path):
    book = workbook()
    book["Buses"]["A2"], book["Buses"]["A2"].number_format = 7, "000"
    book["Sources"]["K4"].number_format = "0%"
    book["Sources"]["K1"] = "Efficiency (%)"
    assert load_case(saved(book, tmp_path)) == CLEAN


def test_settings_along_a_row_or_in_a_file_beside(tmp_path):
    book = workbook()
    settings = list(book["Case"].values)
    del book["Case"]
    shutil.copy(CASE / "case.toml", tmp_path)
    assert load_case(saved(book, tmp_path)) == CLEAN
    sheet = book.create_sheet("settings")
    for row in zip(*settings, strict=True):
        sheet.append(row)
    assert load_case(saved(book, tmp_path)) == CLEAN
    assert "keep one" in str(refusal_of(tmp_path))


@pytest.mark.parametrize(
    ("value", "cause"),
    [("=2*600", "no saved result"), ("#REF!", "the error #REF!"), (datetime.date(2026, 2, 1), "the date")],
)
def test_cell_without_a_usable_value_never_takes_the_default(value, cause, tmp_path):
    book = workbook()
    book["Lines"]["F2"] = value
    error = refusal_of(saved(book, tmp_path))
    assert places_of(error) == [("feeder.xlsx, sheet Lines", 2, "limit_kw")]
    assert cause in str(error)


def test_misnamed_sheet(tmp_path, caplog):
    book = workbook()
    book["Loads"].title = "Load"
    assert str(refusal_of(saved(book, tmp_path))) == "feeder.xlsx, sheet loads: the table is missing"
    assert "did you mean 'loads'" in caplog.text


def test_workbook_that_unpacks_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("gridmend.cases.files.workbook.MAX_UNPACKED_WORKBOOK_BYTES", 1000)
    assert "the limit is 1,000" in str(refusal_of(saved(workbook(), tmp_path)))
