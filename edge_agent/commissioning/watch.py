"""`wem-edge watch`: live values."""

import json
import sys
from contextlib import aclosing
from pathlib import Path

from edge_agent.modbus import open_connections
from edge_agent.site import load_site
from edge_agent.snapshot import Snapshot, as_table, poll_once
from edge_agent.status import AgentStatus, ask_agent
from edge_agent.table import printable
from wem_proto.clock import SystemClock
from wem_proto.errors import InputError
from wem_proto.market_time import format_precise_time

_CLEAR_SCREEN = "\x1b[H\x1b[J"


def agent_snapshot(agent: AgentStatus) -> Snapshot:
    return {code: facility["points"] for code, facility in agent["facilities"].items()}


async def watch(site_file: Path, count: int | None, *, as_json: bool) -> None:
    if count is not None and count < 1:
        raise InputError("--count should be 1 or more.")
    site, clock, shown = load_site(site_file), SystemClock(), 0
    with open_connections(site.devices) as connections:
        async with aclosing(clock.beat(site.poll_ms)) as beats:
            async for _ in beats:
                if agent := await ask_agent(site_file.parent / site.state_dir):
                    # Some devices take only one client, and that must be the agent.
                    for connection in connections.values():
                        connection.close()
                    times = [f["time"] for f in agent["facilities"].values()]
                    oldest = min(filter(None, times), default=None)
                    _show(oldest, "agent", agent_snapshot(agent), as_json)
                else:
                    now = format_precise_time(clock.now_ms())
                    _show(now, "devices", await poll_once(site, connections), as_json)
                if (shown := shown + 1) == count:
                    return


def _show(time: str | None, source: str, snapshot: Snapshot, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"time": time, "source": source, "facilities": snapshot}), flush=True)
        return
    heading = printable(f"{time or 'No poll yet'}, from the {source}")
    start = _CLEAR_SCREEN if sys.stdout.isatty() else ""
    print(f"{start}{heading}\n{as_table(snapshot)}\n", flush=True)
