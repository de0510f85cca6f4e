import csv
from collections import Counter
from datetime import datetime
from decimal import Decimal

import pytest

from coordinator import CaseError, run_case
from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.outages.availability import with_outages
from coordinator.case.outages.layouts import OUTAGES
from coordinator.rules.settings import Settings
from coordinator.tables.files import read_tables
from coordinator.tables.problems import Problems
from wem_proto.market_time import from_datetime

FILES = {
    "facilities": "facility,participant,type,capacity_mw\nA,P,scheduled,100\nB,P,scheduled,50\n"
    "FLEET,Q,portfolio,300\nU1,Q,portfolio_unit,200\nU2,Q,portfolio_unit,100\nW,R,non_scheduled,9",
    "offers": "facility,price,quantity_mw\nA,10,100\nB,20,50\nFLEET,30,300",
    "demand": "interval,rdq_mw\n2026-03-02 08:00,450\n2026-03-02 08:30,450",
    "availability": "interval,facility,available_mw\n2026-03-02 08:30,A,5",
}
HEADER = "interval,facility,outage_type,ex_ante_outage_mw,ex_post_outage_mw"


def run(folder, *rows):
    for name, text in (FILES | {"outages": "\n".join([HEADER, *rows])}).items():
        (folder / f"{name}.csv").write_text(text)
    return run_case(folder, folder / "out")


def test_outages_add_up_and_cut_offers(tmp_path):
    summary = run(
        tmp_path,
        "2026-03-02 08:00,A,Planned,30,",
        "2026-03-02 08:00,A,Forced,50,10",
        "2026-03-02 08:00,B,Planned,50,0",
        "2026-03-02 08:00,U2,Planned,150,",
        "2026-03-02 08:00,U1,Forced,,20",
        "2026-03-02 08:30,A,Forced,1,",
        "2026-03-02 08:30,W,Forced,1,",
        "2026-03-02 08:30,FLEAT,Forced,1,",
    )
    with (tmp_path / "out" / "dispatch.csv").open() as file:
        targets = [Decimal(row["target_mw"]) for row in csv.DictReader(file)]
    assert targets == [60, 50, 180, 0, 5, 50, 300, 0]
    notes = {each.row: each.message for each in summary.warnings}
    assert notes.keys() == {5, 8, 9}
    assert "wholly out" in notes[5]
    assert "non-scheduled" in notes[8]
    assert "did you mean FLEET" in notes[9]


def test_faults_in_outages_are_placed(tmp_path):
    with pytest.raises(CaseError) as refusal:
        run(
            tmp_path,
            "2026-03-02 08:00,A,Planned,,",
            "2026-03-02 08:00,FLEET,Planned,5,",
            "2026-03-02 08:00,B,Maybe,5,",
            "2026-03-02 08:00,,Forced,5,",
            "soon,B,Forced,-5,",
        )
    assert [(each.row, each.column) for each in refusal.value.problems] == [
        (2, "ex_ante_outage_mw"),
        (3, "facility"),
        (4, "outage_type"),
        (5, "facility"),
        (6, "interval"),
        (6, "ex_ante_outage_mw"),
    ]


def test_the_published_file_is_read_as_it_is(reference_data):
    paths = {
        "outages.csv": reference_data / "public-data" / "outages-2022-09.csv",
        "facilities.csv": reference_data / "cases" / "swis-2022-09-01" / "facilities.csv",
    }
    problems, contents = Problems(), {name: path.read_bytes() for name, path in paths.items()}
    case = Case(Settings(), read_tables([OUTAGES, layouts.FACILITIES], contents, problems).values())
    problems.raise_any()
    registry, out_kw = case.registry_at(0), Counter()
    for row in csv.DictReader(contents["outages.csv"].decode().splitlines()):
        t = from_datetime(datetime.strptime(f"{row['Trading Interval']}+0800", "%d-%m-%Y %H:%M%z"))
        out_kw[t, row["Facility Code"]] += int(Decimal(row["Ex-Ante Outage (MW)"]) * 1000)
    expected = {}
    for t, code in out_kw:
        facility = registry.balancing_of(registry.facilities[code])
        left = sum(max(0, m.capacity_kw - out_kw[t, m.code]) for m in registry.meters_of(facility))
        expected[t, facility.code] = min(left, facility.capacity_kw)
    got = {(t, code): kw for t, code, kw in with_outages(case)[layouts.AVAILABILITY].rows()}
    assert len(case[OUTAGES]) == 1731
    assert got == expected
