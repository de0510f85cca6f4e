"""`kill -9` of the coordinator, under a real agent and a stream of instructions."""

import asyncio
import json
import random
from collections import Counter
from contextlib import suppress

import pytest

from coordinator import WemError
from coordinator.api.server import init_home
from tests.coordinator.live.harness import User, read_csv
from tests.edge_agent.device import FakeDevice, float_words
from tests.edge_agent.market import edge, set_output, write_site
from tests.support import free_port, run, running, until
from wem_proto.clock import SystemClock
from wem_proto.control_room_pb2 import InstructRequest, StatusRequest, SubstituteRequest
from wem_proto.market_time import INTERVAL_MS, interval_of
from wem_proto.report_pb2 import TimeRange


@pytest.mark.timeout(300)
@pytest.mark.long
async def test_no_reading_or_instruction_is_lost_or_doubled(tmp_path):
    port, log, chance = free_port(), tmp_path / "log", random.Random(2)
    operator = User(init_home(tmp_path / "home", f"127.0.0.1:{port}", SystemClock()))
    home, reads, stored, settled_ms = (
        ("--home", operator.home.folder),
        [0],
        [],
        interval_of(SystemClock().now_ms()),
    )

    async def serving():
        with suppress(WemError):
            return await operator.ask("Status", StatusRequest())

    async def work(attempt):
        """Until the coordinator dies. What it says it stored, it must still have."""
        nonlocal settled_ms
        with suppress(WemError):
            for n in range(1000):
                reason, settled_ms = f"{attempt}/{n}", settled_ms - INTERVAL_MS
                await operator.ask(
                    "Instruct", InstructRequest(facility="G1", target_kw=n, now=True, reason=reason)
                )
                stored.append(reason)
                values = {"eoi_kw": 1000 + n, "energy_kwh": 500, "reason": reason}
                await operator.ask(
                    "Substitute", SubstituteRequest(facility="G1", interval_ms=settled_ms, **values)
                )

    async def count(request, reply):
        if request[0] == 4:
            reads[0] += 1
            set_output(device, reads[0] / 1000)
        return reply

    (tmp_path / "facilities.csv").write_text(
        "facility,participant,type,capacity_mw\nG1,A,scheduled,100"
    )
    with running("wem", "serve", *home, log=log):
        await until(serving)
        await operator.call(lambda client: client.load(tmp_path))
        await operator.call(
            lambda client: client.enrol_site("site", ["G1"], tmp_path / "credentials")
        )
    async with FakeDevice() as device:
        set_output(device, 0)
        device.put("holding", 100, float_words(0))
        device.tamper = count
        async with edge("run", write_site(tmp_path, device.port, port, poll_seconds=0.05), log=log):
            for attempt in range(4):
                with running("wem", "serve", *home, log=log) as server:

                    async def connected():
                        return (status := await serving()) and status["sites"][0]["connected"]

                    await until(connected, "the site")
                    working = asyncio.create_task(work(attempt))
                    await until(lambda attempt=attempt: f"{attempt}/0" in stored)
                    await asyncio.sleep(chance.uniform(0, 1))
                    server.kill()
                    await working

            served = reads[0]
            with running("wem", "serve", *home, log=log):

                async def readings_kw():
                    export = (
                        "export",
                        "samples",
                        "--facility",
                        "G1",
                        "--out",
                        tmp_path / "s.out",
                        *home,
                    )
                    if (await asyncio.to_thread(run, "wem", *export)).returncode:
                        return None
                    kw = [
                        round(float(row["terminal_mw"]) * 1000)
                        for row in read_csv(tmp_path / "s.out")
                    ]
                    return kw if set(range(served)) <= set(kw) else None

                kw = await until(readings_kw, "every reading", timeout=60)
                issued = await operator.listed(
                    "ListInstructions", "instructions", range=TimeRange(from_ms=0)
                )
                verified = await asyncio.to_thread(run, "wem", "verify", "--json", *home)
    assert len(kw) == len(set(kw))
    assert [row["number"] for row in issued] == list(range(1, len(issued) + 1))
    reasons = Counter(row["reason"] for row in issued)
    assert set(stored) <= reasons.keys()
    assert set(reasons.values()) == {1}
    assert issued[-1]["state"] in ("received", "applied")
    assert verified.returncode == 0, verified.stdout + verified.stderr
    assert json.loads(verified.stdout)["differences"] == []
