"""The demand side of a case folder, starting from the manual's heatwave."""

import json
import shutil
from decimal import Decimal

import pytest

from coordinator import CaseError, run_case
from tests.coordinator.live.harness import read_csv
from tests.manual import ROOT, check_examples
from tests.support import run

HEADER = (
    "facility,participant,capacity_credits_mw,peak_price,off_peak_price,notice_minutes,"
    "hours_per_day,available_from,available_to,days"
)


class Heatwave:
    def __init__(self, folder):
        self.folder = shutil.copytree(ROOT / "examples/heatwave", folder / "case")

    def write(self, name, *lines):
        (self.folder / name).write_text("\n".join(lines))

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def demand(self, day, mw_by_time):
        (self.folder / "scada.csv").unlink()
        self.write("demand.csv", "interval,rdq_mw", *(f"{day} {t},{mw}" for t, mw in mw_by_time))

    def result(self, name):
        self.summary = run_case(self.folder, self.folder.with_name("out"))
        return read_csv(self.folder.with_name("out") / f"{name}.csv")

    def calls(self):
        rows = self.result("demand_side")
        return [(r["interval"][11:16], r["facility"][0], float(r["called_mw"])) for r in rows]


@pytest.fixture
def case(tmp_path):
    return Heatwave(tmp_path)


def test_the_manual_has_a_true_example_of_each_calculation():
    ran = {command.split()[2] for command in check_examples("docs/demand-side.md")}
    assert ran == {"programmes", "order", "relevant-demand", "calls", "refunds"}


def test_the_order_needs_only_programmes(tmp_path):
    rows = [
        "DEAR,P,5,500,100,60,6,10:00,20:00,business,,",
        "RECENT,P,5,400,300,60,6,10:00,20:00,business,2027-01-20,90",
        "LONG_AGO,P,5,400,300,60,6,10:00,20:00,business,2026-03-01,50",
        "NEVER,P,5,400,300,60,6,10:00,20:00,business,,",
        "ALWAYS,P,7.5,900,200,60,24,00:00,24:00,all,,",
    ]
    lines = [f"{HEADER},last_dispatched,max_load_mw", *rows]
    (tmp_path / "programmes.csv").write_text("\n".join(lines))

    def order(time, *options):
        options = "--interval", f"2027-02-03 {time}", "--json", *options
        return json.loads(run("wem", "demand-side", "order", tmp_path, *options).stdout)

    def codes(*asked):
        return " ".join(row["facility"] for row in order(*asked))

    assert codes("16:00") == "NEVER LONG_AGO RECENT DEAR ALWAYS"
    assert codes("16:00", "--rules", "2012") == "RECENT LONG_AGO NEVER DEAR ALWAYS"
    assert order("23:00")[:2] == [
        {"facility": "ALWAYS", "price": 200, "obligation_mw": 7.5},
        {"facility": "DEAR", "price": 100, "obligation_mw": 0},
    ]


def test_payments_are_recovered_as_uplift(case):
    statements = case.result("statements")
    assert case.summary.totals["COAST_RETAIL"].demand_side_amount == 11 * 4200 + 2520
    assert case.summary.totals["NOTIONAL"].uplift_amount == -(11 * 4200 + 2520)
    assert sum(Decimal(row["total_amount"]) for row in statements) == 0


def test_only_the_third_day_differs_under_the_2012_rules(case):
    amended = case.calls()
    case.write("market.toml", 'demand_side_rules = "2012"')
    before = case.calls()
    assert before[:8] == amended[:8]
    assert [{code for _, code, _ in calls[8:]} for calls in (amended, before)] == [{"C"}, {"W"}]


def test_notice_is_kept_and_best_efforts_come_last(case):
    case.demand("2027-02-01", [("16:00", 505), ("17:00", 505), ("18:00", 505), ("21:00", 515)])
    assert case.calls() == [
        ("17:00", "W", 5),
        ("18:00", "C", 5),
        ("21:00", "C", 5),
        ("21:00", "S", 10),
    ]
    assert [row["shortfall_mw"] for row in case.result("forecast")] == ["5.000", *["0.000"] * 3]


def test_limited_hours_go_to_the_greatest_shortfalls(case):
    case.write("programmes.csv", HEADER, "COLD_STORES,P,20,420,300,0,6,10:00,20:00,business")
    times = [f"{hour}:{minute}" for hour in range(10, 20) for minute in ("00", "30")]
    case.demand("2027-02-01", [(t, 501 + n) for n, t in enumerate(times)])
    assert case.calls() == [(t, "C", n + 1) for n, t in enumerate(times)][8:]


def test_a_2012_call_lasts_two_hours(case):
    case.write("market.toml", 'demand_side_rules = "2012"')
    case.demand("2027-02-01", [("09:00", 400), ("14:00", 510), ("21:00", 400)])
    assert case.calls() == [(t, "C", 10) for t in ("14:00", "14:30", "15:00", "15:30")]


def test_refunds_stop_at_the_yearly_cap(case):
    others = "2026-09,COLD_STORES,0", "2026-11,COLD_STORES,2879000", "2027-03,COLD_STORES,5"
    case.write("other_refunds.csv", "month,facility,deficit_amount", *others)
    found = [(row["month"], row["refund_amount"]) for row in case.result("refunds")]
    assert found[1:] == [("2026-11", "2879000.00"), ("2027-02", "1000.00"), ("2027-03", "0.00")]


def test_what_cannot_be_known_is_blank_and_noted(case):
    case.edit("load_history.csv", "2026-02-05 17:30,PACKING,9\n", "")
    assert {(r["payment_amount"], r["refund_amount"]) for r in case.result("demand_side")} == {
        ("", "")
    }
    assert "COLD_STORES has no baseline" in case.summary.warnings[0].message


def test_faults_are_named_together(case):
    case.edit("programmes.csv", "300,120,6,10:00", "300,121,5.5,10:00")
    case.edit("associated_loads.csv", "COLD_STORES,PACKING", "WATER_PUMPS,FREEZERS")
    case.edit("consumption.csv", "03 17:30,COLD_STORES", "03 17:30,COLD_STORE")
    with pytest.raises(CaseError) as refused:
        case.calls()
    assert {(p.file, p.row, p.column) for p in refused.value.problems} == {
        ("programmes.csv", 2, "notice_minutes"),
        ("programmes.csv", 2, "hours_per_day"),
        ("associated_loads.csv", 3, "load"),
        ("consumption.csv", 13, "facility"),
    }
