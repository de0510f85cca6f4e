import asyncio
import json
from pathlib import Path

import pytest

from edge_agent.status import keep_answering
from tests.edge_agent.device import float_words
from tests.support import until

TIME = "2026-03-02T08:00:00.250+08:00"


@pytest.fixture
def site(wem_edge, device):
    Path("state").mkdir()
    Path("site.toml").write_text(f"""poll_seconds = 0.05
        [devices.plc]
        host = "127.0.0.1"
        port = {device.port}
        timeout_seconds = 20
        [facilities.G1]
        terminal_mw = {{ device = "plc", table = "input", address = 0, type = "float32" }}""")


@pytest.fixture
async def agent(site):
    """What a running agent says, for the test to change."""
    points = {"terminal_mw": {"value": 12.5, "quality": "good"}}
    instruction = {"number": 7, "start": TIME, "target_mw": 13, "state": "applied"}
    status = {
        "link": {"connected": True, "address": "a:1", "detail": "n", "clock_offset_seconds": -1.5},
        "spool": {
            "unsent_records": 1200,
            "oldest_unsent": TIME,
            "dropped_records": 0,
            "used_bytes": 2**20,
            "limit_bytes": 2**30,
        },
        "facilities": {"G1": {"time": TIME, "points": points, "instruction": instruction}},
        "troubles": [],
    }
    answering = asyncio.create_task(keep_answering(Path("state"), lambda: status, lambda: None))
    await until(Path("state/agent.sock").exists)
    yield status
    answering.cancel()
    await asyncio.wait([answering])


async def test_watch_polls_when_no_agent_runs(wem_edge, site, device):
    async def then_nan(request, reply):
        device.put("input", 0, float_words(float("nan")))
        return reply

    device.tamper = then_nan
    done = await wem_edge("watch", "site.toml", "--count", 2, "--json")
    polls = [json.loads(line) for line in done.out.splitlines()]
    assert [poll["facilities"]["G1"]["terminal_mw"]["value"] for poll in polls] == [40, None]
    assert (done.status, polls[0]["source"], device.connections) == (0, "devices", 1)


async def test_nothing_competes_with_a_running_agent(wem_edge, agent, device):
    watched = await wem_edge("watch", "site.toml", "--count", 1)
    assert f"{TIME}, from the agent" in watched.out
    assert "terminal_mw  12.5   good" in watched.out
    assert "G1 terminal_mw: it reads 12.5" in (await wem_edge("check", "site.toml")).out
    assert "Stop it first" in (await wem_edge("probe", "site.toml", "--mw", 1, "--address", 0)).err
    assert device.connections == 0


async def test_status_of_a_healthy_agent(wem_edge, agent):
    done = await wem_edge("status", "site.toml")
    assert done.status == 0
    for words in ("connected to a:1", "1.500 s behind", "1,200 records", "7 (13.000 MW) applied"):
        assert words in done.out
    listed = (await wem_edge("status", "site.toml", "--json")).json
    assert listed == {"running": True, "healthy": True, **agent}


async def test_status_fails_on_any_fault(wem_edge, agent):
    bad = {"value": None, "quality": "bad", "reason": "NaN"}
    for part, key, fault, words in [
        (agent["link"], "connected", False, "not connected"),
        (agent, "troubles", ["disk\x1b[2J full"], r"disk\x1b[2J full"),
        (agent["facilities"]["G1"]["points"], "terminal_mw", bad, "bad: terminal_mw"),
        (agent["facilities"]["G1"], "time", None, "not yet polled"),
    ]:
        part[key], good = fault, part[key]
        done = await wem_edge("status", "site.toml")
        assert (done.status, words in done.out) == (1, True)
        part[key] = good


async def test_status_before_the_first_run(wem_edge, site):
    done = await wem_edge("status", "site.toml", "--json")
    assert (done.status, done.json["running"], done.json["spool"]) == (1, False, None)
    assert not list(Path("state").iterdir())
