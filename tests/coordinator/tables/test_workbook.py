import io
import random
import zipfile
from contextlib import suppress
from datetime import datetime, time, timedelta

import pytest
import xlsxwriter

from coordinator import CaseError
from coordinator.case.layouts import OFFERS, POSITIONS
from coordinator.demand_side.layouts import PROGRAMMES
from coordinator.tables import workbook
from tests.coordinator.tables.test_reader import HEADER, ROWS, read, text_rows

HEAD = HEADER.strip().split(",")
CELLS = [
    HEAD,
    [None, "G1", "MIN", 10.5],
    [datetime.fromisoformat("2024-03-14 07:30"), "G2", -40, 1200],
]


def book(edit=None, **sheets):
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved, {"default_date_format": "m/d/yy h:mm"}) as made:
        for title, rows in sheets.items():
            sheet = made.add_worksheet(title)
            for n, row in enumerate(rows):
                sheet.write_row(n, 0, row)
        if edit:
            edit(sheet)
    return saved.getvalue()


def fault(layout, content):
    with pytest.raises(CaseError) as refusal:
        read(layout, content)
    [problem] = refusal.value.problems
    return problem.row, problem.message


def test_the_table_is_found_among_the_sheets_and_under_a_title():
    content = book(Notes=[["Offers for March"]], Data=[[], ["Title"], *([None, *r] for r in CELLS)])
    table, _ = read(OFFERS, content)
    assert (list(text_rows(table)), table.lines.tolist()) == (ROWS, [4, 5])


def test_two_sheets_that_could_be_the_table():
    assert "could each be the table" in fault(OFFERS, book(March=CELLS, April=CELLS))[1]
    wider = [[*HEAD, "effective_from"], *CELLS[1:]]
    assert "could each be the table" in fault(OFFERS, book(March=CELLS, April=wider))[1]
    for content in (
        book(Old=wider, Offers=CELLS[:2]),
        book(lambda sheet: sheet.hide(), New=CELLS[:2], Old=wider),
    ):
        table, [warning] = read(OFFERS, content)
        assert (len(table), "the sheet 'Old' is not used" in warning) == (1, True)


def test_a_cell_merged_down_a_column_is_in_each_row():
    rows = [HEAD, [None, "G", 1, 1], [None, "G", 2, 1], [None, "G", 3, 1]]
    content = book(lambda sheet: sheet.merge_range("A2:A3", "2024-03-14 08:00"), A=rows)
    assert [row[0][11:16] for row in text_rows(read(OFFERS, content)[0])] == ["08:00", "08:00", ""]


def test_times_and_numbers_as_a_spreadsheet_holds_them():
    midnight = datetime.fromisoformat("2024-03-14")
    times = midnight, midnight + timedelta(minutes=30, milliseconds=-4)
    content = book(
        A=[["interval", "participant", "ncp_mwh"], *([t, 101, 0.1 + 0.2] for t in times)]
    )
    assert [row[:3] for row in text_rows(read(POSITIONS, content)[0])] == [
        ("2024-03-14T00:00:00+08:00", "101", "0.300"),
        ("2024-03-14T00:30:00+08:00", "101", "0.300"),
    ]
    row = ["F", "P", 5, 1, 1, 60, 6, time(10), time(20), "all"]
    content = book(A=[[column.header for column in PROGRAMMES.columns[:10]], row])
    assert next(text_rows(read(PROGRAMMES, content)[0]))[7:9] == ("10:00", "20:00")


@pytest.mark.parametrize(("value", "words"), [("#N/A", "#N/A"), ("", "uncalculated formula")])
def test_a_formula_with_no_good_value_does_not_pass_for_a_blank(value, words):
    rows = [["interval", "participant", "ncp_mwh"], ["2024-03-14 08:00", "P"]]
    row, message = fault(
        POSITIONS, book(lambda s: s.write_formula("C2", "=Z1", None, value), A=rows)
    )
    assert row == 2
    assert words in message


def test_the_limits(monkeypatch):
    assert "cells" in fault(OFFERS, book(lambda s: s.write("XFD1048576", 1), A=CELLS))[1]
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    assert "unpacks to over" in fault(OFFERS, book(A=CELLS))[1]


def test_a_damaged_workbook_is_refused_or_read():
    rng, source = random.Random(0), zipfile.ZipFile(io.BytesIO(book(A=CELLS)))
    for _ in range(150):
        saved, victim = io.BytesIO(), rng.choice([n for n in source.namelist() if n[:3] == "xl/"])
        with zipfile.ZipFile(saved, "w") as out:
            for name in source.namelist():
                part = bytearray(source.read(name))
                if name in (victim, "xl/worksheets/sheet1.xml"):
                    at = rng.randrange(len(part))
                    part[at : at + rng.randint(0, 2)] = rng.choice(
                        [b"", b"9" * 12, b"<", b"-", b"Z"]
                    )
                out.writestr(name, bytes(part))
        with suppress(CaseError):
            assert len(read(OFFERS, saved.getvalue())[0]) <= 2
