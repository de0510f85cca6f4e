"""One run of the demo's third hot day, from the advisory to the refund."""

from decimal import Decimal

import pytest

from tests.coordinator.test_demo import rows
from tests.support import run


@pytest.mark.long
@pytest.mark.timeout(400)
def test_a_heatwave(tmp_path):
    demo, replayed = tmp_path / "demo", tmp_path / "replayed"
    options = "--scenario", "heatwave", "--intervals", 2, "--speed", 10_000, "--out", demo
    done = run("wem", "demo", *options, timeout=380)
    assert done.returncode == 0, done.stderr
    assert "16:13  Advisory 1 (B): From 17:00: Demand Side Programmes are expected" in done.stdout
    call, *_ = rows(demo / "records" / "instructions.csv", facility="COLD_STORES")
    assert (call["issued"], call["start"], call["target_mw"]) == ("16:30", "17:00", "10.000")

    [outcome] = rows(demo / "results" / "demand_side.csv", facility="COLD_STORES")
    assert float(outcome["shortfall_mw"]) == pytest.approx(8, abs=0.3)
    [refund] = rows(demo / "results" / "refunds.csv", facility="COLD_STORES")
    assert refund["refund_amount"] == outcome["refund_amount"]
    assert Decimal(refund["refund_amount"]) > 490

    assert run("wem", "run", demo, "--out", replayed).returncode == 0
    for path in (demo / "results").iterdir():
        assert path.read_text() == (replayed / path.name).read_text()
    asked = "demand-side", "order", demo, "--interval", "2026-03-02 17:00", "--rules", "2012"
    assert "COLD_STORES 420.00 0.000" in " ".join(run("wem", *asked).stdout.split())
