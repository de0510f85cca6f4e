import csv
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator import CaseError
from coordinator.case.layouts import DEMAND, FACILITIES, INPUTS, OFFERS, POSITIONS, SCADA
from coordinator.tables import sheet
from coordinator.tables.headers import INTERVAL_NUMBER, TRADING_DATE
from coordinator.tables.kinds import Choice, Name, Number
from coordinator.tables.problems import Problems
from coordinator.tables.reader import read_table
from coordinator.tables.table import Table
from coordinator.tables.writer import append_rows, csv_rows, start_file

HEADER = "interval,facility,price,quantity_mw\n"
CLEAN = f"{HEADER},G1,MIN,10.5\n2024-03-14 07:30,G2,-40.00,1200\n"
ROWS = [
    ("", "G1", "MIN", "10.500", ""),
    ("2024-03-14T07:30:00+08:00", "G2", "-40.00", "1200.000", ""),
]


def read(layout, content):
    problems = Problems()
    table = read_table(layout, content.encode() if isinstance(content, str) else content, problems)
    problems.raise_any()
    return table, [str(warning) for warning in problems.warnings]


def text_rows(table):
    return map(tuple, csv.reader(csv_rows(table).decode().splitlines()))


def write(table):
    with tempfile.TemporaryDirectory() as folder:
        start_file(Path(folder), table.layout)
        append_rows(Path(folder), table)
        return Path(folder, table.layout.file).read_bytes()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper().replace("MIN", "min"),
    "worded headers": CLEAN.replace(HEADER, "Interval,FacilityCode,Price ($/MWh),Quantity (MW)\n"),
    "title": f"Offers, by facility\nSaved,2024-03-13\n\n{CLEAN}",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "joined files": CLEAN.replace("10.5\n", f"10.5\n{HEADER}"),
    "joined with marks": CLEAN.replace("10.5\n", f"10.5\n\ufeff{HEADER}"),
    "joined with no line ending": CLEAN.replace("10.5\n", f"10.5{HEADER}"),
    "a title of two lines": f'"Offers\nrevised, Tuesday"\n{CLEAN}',
    "accounting": CLEAN.replace("-40.00,1200", '($40.00),"1,200"'),
    "interval numbers": CLEAN.replace("interval", "Trading Date,Interval Number")
    .replace(",G1", ",,G1")
    .replace("2024-03-14 07:30", "13/03/2024,48"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_table(form):
    table, warnings = read(OFFERS, FORMS[form])
    assert (list(text_rows(table)), warnings) == (ROWS, [])


def test_headers_and_keywords_in_words():
    content = "Facility,Participant,Type,Capacity MW,Ramp up (MW/min)\nG,P,Non-Scheduled,5,2\n"
    assert list(read(FACILITIES, content)[0].rows("type", "ramp_up_kw_per_min")) == [(1, 2000)]


T = "2024-03-14 08:00"
BY_NUMBER = "trading_date,interval_number"
FAULTS = [
    (DEMAND, "", None, None, "header row that names interval, rdq_mw"),
    (DEMAND, f"{T},5\n", None, None, "in its first 20 rows"),
    (DEMAND, f"interval,rdq_mw{',' * 999}\n{T},5{',' * 999}x\n", 2, None, "1,000 columns"),
    (DEMAND, f'interval,rdq_mw,a,b\n{T},1,,"hot\n2024-03-14 08:30,2', 2, None, "quotation"),
    (DEMAND, b"\x89PNG\0\0", None, None, "not text"),
    (DEMAND, b"PK\3\4\0\0", None, None, "not a sound .xlsx"),
    (DEMAND, f"interval\n{T}\n", 1, "rdq_mw", "missing"),
    (DEMAND, f"interval,rdq_mw,RDQ MW\n{T},1,2\n", 1, "rdq_mw", "twice"),
    (DEMAND, f"interval,rdq_kw\n{T},1\n", 1, "rdq_mw", "did you mean rdq_mw"),
    (DEMAND, f"Title\n\ninterval,rdq_mw\n\n{T},\n", 5, "rdq_mw", "blank"),
    (DEMAND, "interval,rdq_mw\n2024-03-14 08:15,1\n", 2, "interval", "half hour"),
    (DEMAND, f"interval,rdq_mw\n{T},1,200\n", 2, None, "more cells"),
    (DEMAND, f"interval,rdq_mw\n{T},1\n{T},2\n", 3, "rdq_mw", "conflicts with row 2"),
    (DEMAND, f"{T},1\ninterval,rdq_mw\n", 1, None, "above the header"),
    (DEMAND, f'interval,rdq_mw,note\n{T},1,"hot\n2024-03-14 08:30,2,\n', 2, None, "quotation"),
    (DEMAND, f'interval,rdq_mw,note\n{T},1,"\n2024-03-14 08:30,2,"\n', 2, None, "quotation"),
    (DEMAND, f'interval,rdq_mw\n{T},"{"x" * 200_000}', 2, None, "quotation"),
    (DEMAND, f"{BY_NUMBER},rdq_mw\n2024-03-14,49,1\n", 2, "interval_number", "limit of 48"),
    (DEMAND, f"{BY_NUMBER},rdq_mw\n2024-03-14,,1\n", 2, "interval", "Interval Number"),
    (DEMAND, f"{BY_NUMBER},interval,rdq_mw\n2024-03-14,2,{T},1\n", 2, "interval", "not the"),
    (OFFERS, f"{BY_NUMBER},{HEADER}2024-03-14,,,G,1,1\n", 2, "interval", "Interval Number"),
    (OFFERS, CLEAN.replace("interval", "time"), 1, "interval", "did you mean interval"),
    (OFFERS, CLEAN.replace("interval", ""), 1, "interval", "unnamed column 1"),
    (OFFERS, CLEAN.replace("G1", "G" * 65), 2, "facility", "longer than 64"),
    (OFFERS, CLEAN.replace("G1", "G\x1b[2J"), 2, "facility", "cannot be printed"),
    (POSITIONS, f"interval,participant,ncp\n{T},P,1\n", 1, "ncp_mwh", "did you mean"),
    (SCADA, f"interval,facility,Energy (MWh),eoi_mw\n{T},G,x,1\n", 2, "Energy (MWh)", "number"),
]


@pytest.mark.parametrize(
    ("layout", "content", "row", "column", "words"), FAULTS, ids=range(len(FAULTS))
)
def test_a_fault_is_reported_once_in_its_place(layout, content, row, column, words):
    with pytest.raises(CaseError) as refusal:
        read(layout, content)
    [problem] = refusal.value.problems
    assert (problem.file, problem.row, problem.column) == (layout.file, row, column)
    assert words in problem.message


def test_a_fault_in_the_header_does_not_hide_those_below():
    with pytest.raises(CaseError) as refusal:
        read(OFFERS, CLEAN.replace("price", "prise").replace("10.5", "ten"))
    assert [(p.row, p.column) for p in refusal.value.problems] == [(1, "price"), (2, "quantity_mw")]


def test_one_fault_down_a_long_file_is_counted_not_listed():
    with pytest.raises(CaseError) as refusal:
        read(OFFERS, HEADER + ",G,x,1\n" * 1000)
    assert len(refusal.value.problems) == 101
    assert refusal.value.problems[-1].message == "and 900 more like this"


def test_the_limit_on_rows(monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 2)
    with pytest.raises(CaseError, match="limit of 2 rows"):
        read(OFFERS, CLEAN)


def test_a_repeated_reading_counts_once_and_a_repeated_pair_twice():
    assert len(read(DEMAND, f"interval,rdq_mw\n{T},1\n2024-03-14T00:00Z,1.0\n")[0]) == 1
    assert len(read(OFFERS, HEADER + ",G,1,1\n" * 2)[0]) == 2


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f'interval,participant,note\n{T},P,"two\nlines, or so"\n', "'note' is not used"),
        (f'interval,participant,ncp_mwh\n{T},P,"75,000"\n', "'75,000' was read as 75000"),
        (f"interval;participant;ncp_mwh\n{T};P;2,093\n", "'2,093' was read as 2.093"),
        (f"interval,participant,ncp_mwh\n{T},P", "may be cut off"),
        ("interval,participant\n3/4/2024 8:00,P\n2024-04-03 08:00,P\n", "read day first"),
        (f"interval,participant,ncp_mwh,\n{T},P,1,200\n", "unnamed column 4 is not used"),
        ("interval,participant\n3/4/2024 8:00,P\n", "read day first"),
        (f"interval,participant\n{T},Énergie\n".encode("cp1252"), "if 'Énergie' is wrong"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(content, words):
    table, [warning] = read(POSITIONS, content)
    assert len(table) == 1
    assert words in warning


def test_one_date_that_can_only_be_day_first_settles_the_rest():
    assert read(DEMAND, "interval,rdq_mw\n12/4/2024 8:00,1\n13/4/2024 8:00,1\n")[1] == []


@given(
    st.lists(
        st.text("=+-@'\",;| \\aé1", min_size=1, max_size=8)
        .map(lambda name: " ".join(name.split()))
        .filter(bool),
        min_size=1,
        unique=True,
    )
)
def test_names_stay_text_and_survive_a_write_and_a_read(names):
    table = Table.of(POSITIONS, interval_ms=[1_710_374_400_000] * len(names), participant=names)
    content = write(table)
    assert not any(row[1][0] in "=+-@" for row in csv.reader(content.decode().splitlines()))
    assert read(POSITIONS, content)[0].cells("participant") == names


CELLS = [
    *("", " ", '"', "G", "=G", "MAX", "true", "scheduled", "portfolio", "\r", "\x1a", "\ufeff"),
    *("0", "1", "48", "-1", "1,5", "1.234", "1.234,5", "($4)", "1e-999", "9" * 30, "1e9", "."),
    *(T, "2024-03-14", "3/4/2024 8:00", "31/12/2199 23:30-23:30", "1990-01-01 00:00+23:30"),
]


def cell_for(column, random):
    """Mostly what the column accepts, so that many files get past their first fault."""
    kind = column.kind
    if random.random() < 0.1:
        return random.choice(CELLS)
    if isinstance(kind, Number):
        return kind.format(random.choice([kind.low, kind.high, random.randint(1, 2000)]))
    if isinstance(kind, Choice):
        return random.choice(kind.options)
    return "G" if isinstance(kind, Name) else T


@settings(max_examples=150)
@given(st.sampled_from(INPUTS), st.randoms(use_true_random=True), st.just(b"") | st.binary())
def test_any_file_is_refused_or_read_to_a_table_that_can_be_written(layout, random, noise):
    columns = [column for column in layout.columns if random.random() < 0.95]
    columns += random.choice([[], [], [TRADING_DATE, INTERVAL_NUMBER]])
    random.shuffle(columns)
    rows = [[cell_for(column, random) for column in columns] for _ in range(random.randint(0, 3))]
    lines = map(random.choice(",;\t").join, [[column.header for column in columns], *rows])
    content = bytearray("\n".join(lines).encode())
    place = random.randint(0, len(content))
    content[place:place] = noise
    try:
        table, _ = read(layout, bytes(content))
    except CaseError as refusal:
        lines = str(refusal).split("\n")
        assert len(lines) == len(refusal.problems) + 1  # noqa: PT017
        assert all(map(str.isprintable, lines))
    else:
        assert list(read(layout, write(table))[0].rows()) == list(table.rows())
