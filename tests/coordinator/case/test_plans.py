"""The portfolio plan and Resource Plans of a case folder."""

import shutil
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

from coordinator.case import layouts
from coordinator.case.outages.layouts import TYPES
from coordinator.case.plans.planner import Planner
from coordinator.case.plans.resource_plans import planned_kw
from coordinator.case.span import Span
from coordinator.folders.folder import read_case
from coordinator.tables.problems import Problems
from tests.coordinator.case.market import ROOT
from tests.coordinator.live.harness import at

PLANS, GUIDELINES = "resource_plans.csv", "portfolio_guidelines.csv"


@pytest.fixture
def market(market):
    shutil.rmtree(market.folder)
    shutil.copytree(ROOT / "examples" / "portfolio", market.folder)
    return market


def numbers(cells):
    return [float(cell) if cell else None for cell in cells]


def test_the_plan_chains_from_readings_and_sums_to_the_targets(market, monkeypatch):
    market.run()

    def plan(column, unit):
        return market.result("portfolio_plan.csv", column, facility=f"KARRI_{unit}")

    sums = Counter()
    for unit in ("COAL", "GAS", "PEAK"):
        sums.update(dict(enumerate(map(Decimal, plan("target_mw", unit)))))
    targets = market.result("dispatch.csv", "target_mw", facility="KARRI")
    assert list(sums.values()) == list(map(Decimal, targets))
    assert numbers(plan("soi_mw", "COAL"))[:3] == [None, 179.5, 180]
    assert numbers(plan("target_mw", "GAS")) == [0, 30, 80, 110, 110, 50, 0, 0]
    assert plan("over_fuel_limit", "GAS") == ["false"] * 3 + ["true"] * 5
    assert plan("departure", "COAL") == ["none"] * 4 + ["above_maximum"] + ["none"] * 3

    whole = (market.out / "portfolio_plan.csv").read_text()
    monkeypatch.setattr("coordinator.case.engine._CELLS_AT_ONCE", 1)
    market.run()
    assert (market.out / "portfolio_plan.csv").read_text() == whole

    market.remove(GUIDELINES, PLANS)
    assert not [path for path in market.run().files if "plan" in path.name]
    assert not list(market.out.glob("*plan*"))


def test_guidelines_are_dated_and_fuel_is_by_trading_day(market):
    market.remove("scada.csv")
    times = ["02 07:00,310", "02 07:30,310", "02 08:00,310", "02 08:30,290"]
    market.write("demand.csv", "interval,rdq_mw", *(f"2026-03-{t}" for t in times))
    market.replace(GUIDELINES, "110,,100", "110,,25")
    market.add_dated(GUIDELINES, "KARRI_GAS,4,30,110,,,2026-03-02 08:30")
    market.run()
    gas = market.result("portfolio_plan.csv", "target_mw", facility="KARRI_GAS")
    assert numbers(gas) == [50, 0, 50, 0]
    used = market.result("portfolio_plan.csv", "fuel_used_mwh", facility="KARRI_GAS")
    assert numbers(used) == [25, 28.472, 21.528, None]


def test_a_unit_on_outage_is_passed_over(market):
    header = "interval,facility,outage_type,ex_ante_outage_mw"
    market.write("outages.csv", header, *(f"2026-03-02 16:00,KARRI_COAL,{t},50" for t in TYPES[:2]))
    case = read_case(market.folder, Problems())
    span = Span(case, case.registry_at(at("16:00")), case[layouts.DEMAND]["interval_ms"][:1])
    *_, plan = Planner(case).results(span, np.array([[180_000, 0]]))
    assert plan.cells("target_kw") == [120_000, 60_000, 0]


def test_resource_plans_against_positions_and_readings(market):
    [warning] = market.run().warnings
    assert "WANDOO does not match its position" in warning.message
    results, positions = "resource_plan_results.csv", "resource_plan_positions.csv"
    assert numbers(market.result(results, "planned_mwh")) == [30, 30, 30, 42.5, 45, 36.25, 30, 27.5]
    assert numbers(market.result(results, "deviation_mwh"))[:2] == [-0.6, None]
    assert numbers(market.result(positions, "mismatch_mwh"))[3:] == [-2.5, 0, 6.25, 0, -2.5]
    statuses = market.result(positions, "status")[3:]
    assert statuses == ["changing", "matches", "changing", "matches", "mismatch"]

    market.write("market.toml", "resource_plan_tolerance_mwh = 2.5")
    market.replace("facilities.csv", "90,1,3,3", "90,1,0.5,3")
    market.replace(PLANS, "19:30,WANDOO_COGEN,50,,", "19:30,WANDOO_COGEN,40,0.333,")
    market.run()
    assert market.result(results, "fault")[3::4] == ["above_ramp_limit", "ramp_too_slow"]
    assert market.result(positions, "status")[-1] == "matches"
    market.replace("facilities.csv", "90,1,", "90,0.9,")
    market.run()
    assert market.result(positions, "mismatch_mwh")[0] == "-3.000"


def test_the_monitored_path(market):
    market.replace(PLANS, "2026-03-02 16:00,WANDOO_COGEN,60,,0\n", "")
    case = read_case(market.folder, Problems())
    expected_mw = {
        "16:10": None,  # its start is not known
        "17:35": 75,  # at its ramp
        "17:50": 90,
        "18:34": 90,  # along its profile
        "18:42:30": 75,
        "19:45": 55,  # a straight line
        "20:00": None,
    }
    for time, mw in expected_mw.items():
        assert planned_kw(case, "WANDOO_COGEN", at(time)) == (mw and mw * 1000)
    assert planned_kw(case, "KARRI_COAL", at("17:35")) is None


@pytest.mark.parametrize(
    ("file", "line", "column", "words"),
    [
        (GUIDELINES, "WANDOO_COGEN,1,,,,", "facility", "not portfolio_unit"),
        (PLANS, "2026-03-02 20:00,KARRI,10,,", "facility", "not scheduled"),
        (PLANS, "2026-03-02 19:30,WANDOO_COGEN,10,,30", "minute", "another row"),
        (PLANS, "2026-03-02 20:00,WANDOO_COGEN,10,,7", "minute", "no target"),
        (PLANS, "2026-03-02 19:30,WANDOO_COGEN,50,1,7", "ramp_mw_per_min", "with the target"),
        (PLANS, "2026-03-02 20:00,WANDOO_COGEN,91,,", "target_mw", "above its capacity"),
        (PLANS, "2026-03-02 20:00,WANDOO_COGEN,50,4,", "target_mw", "ramp limit"),
        (PLANS, "2026-03-02 19:30,WANDOO_COGEN,60,,29", "target_mw", "ramp limit"),
    ],
)
def test_refusals(market, file, line, column, words):
    market.remove("scada.csv")
    market.add(file, line)
    [problem] = market.problems()
    assert (problem.file, problem.row, problem.column) == (file, len(market.lines(file)), column)
    assert words in problem.message


def test_a_minimum_above_the_maximum_is_refused(market):
    market.replace(GUIDELINES, "3,10,70", "3,71,70")
    assert [(each.row, each.column) for each in market.problems()] == [(4, "min_mw")]
