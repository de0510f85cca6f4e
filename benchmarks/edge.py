"""The edge agent's CPU, memory and link detection, as a real process against a real coordinator."""

import argparse
import asyncio
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from coordinator.demo.relay import Relay
from edge_agent.digest import Digest
from edge_agent.log import Troubles
from edge_agent.spool import open_spool
from edge_agent.status import ask_agent
from tests.support import free_port, run, running, until
from wem_proto.edge_pb2 import Record, Sample
from wem_proto.market_time import DAY_MS

SITE = """poll_seconds = {poll_seconds}
state_dir = "{state}"
coordinator = {{ address = "127.0.0.1:{port}", credentials = "keys" }}
devices.meter = {{ host = "127.0.0.1", port = {meter_port} }}
[facilities.G1]
terminal_mw = {{ device = "meter", table = "input", address = 0, type = "float32" }}
frequency_hz = {{ device = "meter", table = "input", address = 2, type = "float32" }}
"""


def cpu_ms(pid):
    """Of all its threads, to the nanosecond."""
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e6


def memory_mib(pid, field="VmRSS"):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


class Bench:
    def __init__(self, folder):
        self.folder, self.port, self.meter_port = folder, free_port(), free_port()
        self.home = ("--home", folder / "home")

    async def start(self, stack):
        folder = self.folder
        (folder / "facilities.csv").write_text(
            "facility,participant,type,capacity_mw\nG1,A,scheduled,100"
        )
        (folder / "plants.toml").write_text(
            f'[plants.G1]\nport = {self.meter_port}\nkind = "thermal"\ncapacity_mw = 100\n'
            "initial_mw = 40\nramp_mw_per_min = 5\nnoise_mw = 0.2"
        )
        run("wem", "init", folder / "home", "--listen", f"127.0.0.1:{self.port}", check=True)
        stack.enter_context(running("wem", "serve", *self.home, log=folder / "log"))
        stack.enter_context(
            running("wem-edge", "simulate", folder / "plants.toml", log=folder / "log")
        )
        await until(lambda: run("wem", "status", *self.home).returncode == 0)
        run("wem", "load", folder, *self.home, check=True)
        run(
            "wem",
            "enrol",
            "site",
            "s",
            "--facility",
            "G1",
            "--out",
            folder / "keys",
            *self.home,
            check=True,
        )

    def agent(self, state, poll_seconds=1, port=None):
        site = self.folder / "site.toml"
        site.write_text(
            SITE.format(
                poll_seconds=poll_seconds,
                state=state,
                port=port or self.port,
                meter_port=self.meter_port,
            )
        )
        return running("wem-edge", "run", site, log=self.folder / "log")

    async def connected(self, state):
        status = await ask_agent(self.folder / state)
        return status if status and status["link"]["connected"] else None

    def samples_stored(self):
        out = self.folder / "samples.out"
        run("wem", "export", "samples", "--facility", "G1", "--out", out, *self.home, check=True)
        return out.read_text().count(",good,")


async def polling(bench, poll_seconds, seconds):
    state = f"poll{poll_seconds}"
    with bench.agent(state, poll_seconds) as agent:
        await until(lambda: bench.connected(state))
        await asyncio.sleep(5)
        before_ms = cpu_ms(agent.pid)
        await asyncio.sleep(seconds)
        per_poll_ms = (cpu_ms(agent.pid) - before_ms) / (seconds / poll_seconds)
        peak_mib = memory_mib(agent.pid, "VmHWM")
    print(
        f"a poll every {poll_seconds} s: {per_poll_ms:.2f} ms of CPU each, peak {peak_mib:.1f} MiB"
    )


async def draining(bench, days):
    count, first_ms = days * 86_400, time.time_ns() // 10**6 - (days + 1) * DAY_MS
    with open_spool(bench.folder / "backlog", 2**30, Troubles()) as spool:
        digest = Digest(1000, None)
        for start in range(0, count, 1800):
            records = [
                Record(
                    facility="G1",
                    sample=Sample(
                        time_ms=first_ms + n * 1000,
                        terminal_kw=40_000 + n % 400,
                        sent_out_kw=40_000 + n % 400,
                        frequency_millihertz=50_000,
                    ),
                )
                for n in range(start, start + 1800)
            ]
            digest.position = spool.add_samples(records)[-1].position
            summaries = [summary for record in records for summary in digest.take(record)]
            spool.save({"digest": digest.dumps()}, summaries)
        spool_mib = spool.status()["used_bytes"] / 2**20
    stored_before, by_tenth = bench.samples_stored(), {}
    with bench.agent("backlog") as agent:
        status, began = await until(lambda: bench.connected("backlog")), time.monotonic()
        while (unsent := status["spool"]["unsent_records"]) > 10:
            by_tenth[10 - 10 * unsent // count] = memory_mib(agent.pid)
            await asyncio.sleep(0.2)
            status = await until(lambda: bench.connected("backlog"))
        seconds, peak_mib = time.monotonic() - began, memory_mib(agent.pid, "VmHWM")
    assert bench.samples_stored() - stored_before >= count
    print(
        f"{count:,} samples ({spool_mib:.0f} MiB of spool) "
        f"drained in {seconds:.0f} s, peak {peak_mib:.1f} MiB"
    )
    print(
        "  MiB after each tenth:",
        " ".join(f"{mib:.1f}" for tenth, mib in by_tenth.items() if tenth),
    )


async def silence(bench):
    async def lost():
        return not await bench.connected("silence")

    noticed = []
    async with Relay(bench.port) as relay:
        with bench.agent("silence", port=relay.port):
            for delay_seconds in (0, 1.5, 3):
                relay.open = True
                await until(lambda: bench.connected("silence"))
                await asyncio.sleep(delay_seconds)
                relay.open, began = False, time.monotonic()
                relay.silence()
                await until(lost)
                noticed.append(time.monotonic() - began)
    print("a silent link noticed after", ", ".join(f"{seconds:.1f}" for seconds in noticed), "s")


async def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["polling", "draining", "silence"])
    parser.add_argument("--seconds", type=int, default=60, help="for each rate of polling")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        bench = Bench(Path(folder))
        await bench.start(stack)
        if "polling" in options.parts:
            for poll_seconds in (0.05, 0.1, 0.25, 1):
                await polling(bench, poll_seconds, options.seconds)
        if "draining" in options.parts:
            await draining(bench, days=7)
        if "silence" in options.parts:
            await silence(bench)


if __name__ == "__main__":
    asyncio.run(main())
