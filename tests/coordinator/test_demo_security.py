"""One run of the demo with a line limit and LFAS, from the advisory to the statements."""

from decimal import Decimal

import pytest

from tests.coordinator.test_demo import rows, settled, told
from tests.support import run


@pytest.mark.long
@pytest.mark.timeout(400)
def test_a_line_limit_and_lfas(tmp_path):
    demo, replayed = tmp_path / "demo", tmp_path / "replayed"
    options = "--scenario", "security", "--intervals", 2, "--speed", 10_000, "--out", demo
    done = run("wem", "demo", *options, timeout=380)
    assert done.returncode == 0, done.stderr
    assert "16:35  Advisory 1 (H): From 17:00: A security constraint binds" in done.stdout

    assert told(demo, "QUARRY_CCGT") == [("16:30", 110, "merit_order"), ("17:00", 90, "security")]
    readings = rows(demo / "scada.csv", interval="17:00")
    east = (row for row in readings if row["facility"] in ("QUARRY_CCGT", "MILL_COGEN"))
    assert sum(float(row["eoi_mw"]) for row in east) == pytest.approx(125, abs=1)
    assert Decimal(settled(demo, "QUARRY_CCGT", "17:00")["constrained_off_amount"]) > 150
    assert Decimal(settled(demo, "ISLAND_PORTFOLIO", "17:00")["constrained_on_amount"]) > 150

    assert {row["state"] for row in rows(demo / "records" / "lfas_delivery.csv")} == {"applied"}
    for interval in ("16:30", "17:00"):
        statements = rows(demo / "results" / "statements.csv", interval=interval)
        assert sum(Decimal(row["lfas_amount"]) for row in statements) == 20 * 12 + 15 * 8
        assert sum(Decimal(row["total_amount"]) for row in statements) == 0

    assert run("wem", "run", demo, "--out", replayed).returncode == 0
    for path in (demo / "results").iterdir():
        assert path.read_text() == (replayed / path.name).read_text()
    [result] = rows(replayed / "constraint_results.csv", interval="17:00")
    assert (result["value_mw"], result["binding"]) == ("125.000", "true")
