"""The fast path, and tables on disk, give just what the slow path gives."""

import io
import random

import pytest

from coordinator import CaseError
from coordinator.case import aemo
from coordinator.case.layouts import DEMAND, OFFERS, POSITIONS, SCADA
from coordinator.tables import clean, paging, reader
from coordinator.tables.kinds import Choice, Name, Number
from coordinator.tables.problems import Problems
from tests.coordinator.tables.test_reader import FORMS

ODD = [
    *("", " ", " 1 ", "1_0", "+-1", "+1", "-0", "1e3", "1e-3", "1e400", "nan", "inf", "0x10", "5."),
    *(".5", "0.30000000000000004", "1.0001", "1.0000000001", "-1e-20", "100000.001", "1.234.567"),
    *("$1.50", "($4)", '"1,200"', '"1,5"', '"2"', ' "2"', '"2" ', '"a"b', 'a"b', '""', '"', "MIN"),
    *("unav", "\r", "\n", '"a\nb"', "\0", "\ufeffG", "é", ",", "3/4/2024 8:00", "13/4/2024 8:00"),
    *("2024-02-30 08:00", "2024-03-14T00:00Z", "2024-03-14 08:15", "G ", "'=G"),
]


def outcome(layout, content):
    problems = Problems()
    table = reader.read_table(layout, io.BytesIO(content), problems)
    try:
        problems.raise_any()
    except CaseError as refusal:
        return table, refusal.problems
    rows = sorted(zip(table.lines.tolist(), table.rows(), strict=True))
    return table, (rows, set(problems.warnings))


def both_ways(monkeypatch, layout, content):
    """Returns the fast way's table."""
    _, slow = outcome(layout, content)
    with monkeypatch.context() as patch:
        patch.setattr(reader, "FAST_FROM_BYTES", 0)
        patch.setattr(reader, "PAGED_FROM_BYTES", 0)
        patch.setattr(clean, "PIECE_BYTES", 150)
        patch.setattr(paging, "PART_ROWS", 3)
        table, fast = outcome(layout, content)
    assert fast == slow, content
    return table


@pytest.mark.parametrize("form", FORMS)
def test_each_form(monkeypatch, form):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    unclean = form in ("UTF-16 with tabs", "CR", "decimal commas", "accounting")
    assert isinstance(both_ways(monkeypatch, OFFERS, content), paging.Paged) != unclean


def test_tidy_rows_are_split_by_duckdb_alone(monkeypatch):
    monkeypatch.setattr(clean, "fill", None)
    assert isinstance(both_ways(monkeypatch, OFFERS, FORMS["CRLF"].encode()), paging.Paged)


def usual(column, rng):
    kind = column.kind
    if isinstance(kind, Number):
        return kind.format(rng.choice([kind.low, kind.high, rng.randint(0, 99_999), 0]))
    if isinstance(kind, Name | Choice):
        return rng.choice(getattr(kind, "options", "GHJKLMNP"))
    return f"2024-03-{rng.randint(10, 12)} {rng.randint(0, 23):02}:30"


@pytest.mark.parametrize("seed", range(4))
def test_seeded_files_with_an_odd_cell(monkeypatch, seed):
    rng, fast = random.Random(seed), 0
    for odd in ODD[seed % 4 :: 4] * 2:
        layout = rng.choice([OFFERS, SCADA, POSITIONS, DEMAND, aemo.SUBMISSIONS])
        columns = [c for c in layout.columns if c.header != "effective_from"]
        rows = [[usual(column, rng) for column in columns] for _ in range(rng.randint(1, 7))]
        rows += rng.choices(rows, k=rng.randint(0, 1))
        rows = sorted(map(list, rows)) if rng.random() < 0.5 else list(map(list, rows))
        rng.choice(rows)[rng.choice([-1, rng.randrange(len(columns))])] = odd
        lines = map(rng.choice(",,\t").join, [[column.header for column in columns], *rows])
        content = (rng.choice(["\n", "\r\n"]).join(lines) + rng.choice(["", "\n"])).encode()
        table = both_ways(monkeypatch, OFFERS if layout.groups else layout, content)
        if isinstance(table, paging.Paged):
            fast += 1
            assert table.take(slice(None)).is_sorted_by(*table.layout.key)
            assert [row for part in table.parts() for row in part.rows()] == list(table.rows())
    assert fast
