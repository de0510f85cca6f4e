"""One run of the demo with all four faults, and what follows from each."""

from decimal import Decimal

import pytest

from tests.coordinator.live.harness import read_csv
from tests.support import run

pytestmark = [pytest.mark.xdist_group("demo"), pytest.mark.timeout(400)]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo") / "out"
    done = run("wem", "demo", "--scenario", "faults", "--speed", 10_000, "--out", out, timeout=380)
    assert done.returncode == 0, done.stderr
    assert "Statements" in done.stdout
    return out


def rows(path, **wanted):
    """A time is matched by its hour and minute."""

    def short(cell):
        return cell[11:16] if cell.endswith("+08:00") else cell

    found = ({name: short(cell) for name, cell in row.items()} for row in read_csv(path))
    return [row for row in found if wanted.items() <= row.items()]


def told(demo, code):
    found = rows(demo / "records" / "instructions.csv", facility=code)
    return [(row["start"], round(float(row["target_mw"])), row["origin"]) for row in found]


def tags(demo, code):
    found = rows(demo / "records" / "tags.csv", facility=code)
    return [(row["interval"], row["kind"], row["non_compliant"]) for row in found]


def advisories(demo, mentioning):
    found = [
        row for row in rows(demo / "records" / "advisories.csv") if mentioning in row["detail"]
    ]
    assert not any(mentioning in row["text"] for row in found)
    return [(row["type"], bool(row["withdrawn"])) for row in found]


def settled(demo, code, interval):
    return rows(demo / "results" / "facility_settlement.csv", facility=code, interval=interval)[0]


def test_the_case_folder_replays_to_the_live_results(demo, tmp_path):
    assert run("wem", "run", demo, "--out", tmp_path).returncode == 0
    for name in ("prices.csv", "facility_settlement.csv", "statements.csv"):
        assert (demo / "results" / name).read_text() == (tmp_path / name).read_text()
    assert [row["interval"] for row in rows(tmp_path / "prices.csv")] == ["16:30", "17:00", "17:30"]


def test_plant_reaches_its_targets(demo):
    for row in rows(demo / "instructions.csv", facility="SALTPAN_GT"):
        [reading] = rows(demo / "scada.csv", facility="SALTPAN_GT", interval=row["interval"])
        assert float(reading["eoi_mw"]) == pytest.approx(float(row["target_mw"]), abs=0.5)


def test_cannot_comply(demo):
    assert told(demo, "MILL_COGEN")[1:3] == [
        ("17:00", 45, "merit_order"),
        ("17:00", 30, "capability"),
    ]
    assert told(demo, "QUARRY_CCGT")[1:3] == [
        ("17:00", 118, "merit_order"),
        ("17:00", 133, "merit_order"),
    ]
    assert tags(demo, "MILL_COGEN") == [("17:00", "cannot_comply", "true")]
    assert advisories(demo, "MILL_COGEN") == [("H", False)]
    assert settled(demo, "MILL_COGEN", "17:00")["constrained_off_amount"] == "0.00"


def test_a_cut_link_with_a_lost_acknowledgement(demo):
    assert told(demo, "HARBOUR_G1")[1:4] == [
        ("17:00", 140, "merit_order"),
        ("17:00", pytest.approx(127.5, abs=0.5), "hold"),
        ("17:09", 140, "merit_order"),
    ]
    assert tags(demo, "HARBOUR_G1") == [("17:00", "deemed_refused", "false")]
    assert advisories(demo, "HARBOUR_G1") == [("K", True), ("H", True)]
    [portfolio] = rows(demo / "instructions.csv", facility="ISLAND_PORTFOLIO", interval="17:00")
    assert portfolio["compliant"] == "true"
    [reading] = rows(demo / "scada.csv", facility="HARBOUR_G1", interval="17:00")
    assert float(reading["energy_mwh"]) == pytest.approx(69.675, abs=0.2)  # it ramped from 17:00


def test_a_refusal(demo):
    assert told(demo, "QUARRY_CCGT")[5:7] == [("17:30", 140, "merit_order"), ("17:30", 133, "hold")]
    assert ("17:32", pytest.approx(154.5, abs=0.5), "merit_order") in told(demo, "HARBOUR_G1")
    assert tags(demo, "QUARRY_CCGT") == [("17:30", "deemed_refused", "true")]
    assert advisories(demo, "QUARRY_CCGT") == [("K", True), ("H", False)]
    # It ran well below its schedule, and only the tag keeps it from being paid for that.
    quarry = settled(demo, "QUARRY_CCGT", "17:30")
    assert float(quarry["min_tes_mwh"]) - float(quarry["energy_mwh"]) > 5
    assert quarry["constrained_off_amount"] == "0.00"


def test_a_trip(demo):
    assert [(row["kind"], row["time"]) for row in rows(demo / "records" / "events.csv")] == [
        ("trip", "17:39")
    ]
    assert [told(demo, code)[-1][1] for code in ("HARBOUR_G1", "HARBOUR_G2", "SALTPAN_GT")] == [
        200,
        0,
        80,
    ]
    assert advisories(demo, "HARBOUR_G2: output fell") == [("G", False)]
    [response] = rows(demo / "records" / "responses.csv")
    [reading] = rows(demo / "scada.csv", facility="HARBOUR_G1", interval="17:30")
    assert reading["spinning_response_mwh"] == response["response_mwh"] != "0.000"
    # The peaker is called, and its dearest pair sets the price.
    assert rows(demo / "results" / "prices.csv")[-1]["price"] == "392.71"
    assert settled(demo, "ISLAND_PORTFOLIO", "17:30")["constrained_off_amount"] == "0.00"
    statements = rows(demo / "results" / "statements.csv", interval="17:30")
    assert sum(Decimal(row["total_amount"]) for row in statements) == 0
