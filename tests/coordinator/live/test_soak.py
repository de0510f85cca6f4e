from tests.coordinator.live.soak import Soak


async def test_half_a_day_of_faults_verifies_replays_and_restores(live):
    """`python -m benchmarks.week` plays the same for a week, and watches memory."""
    soak = Soak(live, intervals=24, fault_every=3)
    await soak.play()
    results = await soak.check()
    assert any(row["constrained_amount"] != "0.00" for row in results["statements"])
    expected = {"deemed_refused", "cannot_comply", "G", "H", "K", "neighbours", "substituted"}
    assert expected <= await soak.kinds()
