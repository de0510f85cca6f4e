import pytest

from tests.coordinator.live.soak import Soak


@pytest.mark.long
async def test_nine_hours_of_faults_verifies_replays_and_restores(live):
    """`python -m benchmarks.week` plays the same for a week, and watches memory."""
    soak = Soak(live, intervals=18, fault_every=2)
    await soak.play()
    results = await soak.check()
    assert any(row["constrained_amount"] != "0.00" for row in results["statements"])
    expected = {"deemed_refused", "cannot_comply", "G", "H", "K", "neighbours", "substituted"}
    assert expected <= await soak.kinds()
