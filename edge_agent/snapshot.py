"""`wem-edge read`: one poll of every point, which writes nothing."""

import asyncio
import json

from edge_agent.modbus import open_connections
from edge_agent.reader import readers_for
from edge_agent.readings import Bad, Reading
from edge_agent.site import Site
from edge_agent.table import format_table

Snapshot = dict[str, dict[str, Reading]]


async def take_snapshot(site: Site) -> Snapshot:
    points = {code: facility.points for code, facility in site.facilities.items()}
    with open_connections(site.devices) as connections:
        readers = readers_for(points, connections).values()
        results = await asyncio.gather(*(reader.read() for reader in readers))
    readings = {key: reading for result in results for key, reading in result.items()}
    return {code: {name: readings[code, name] for name in named} for code, named in points.items()}


def all_good(snapshot: Snapshot) -> bool:
    return not any(isinstance(r, Bad) for named in snapshot.values() for r in named.values())


def as_json(snapshot: Snapshot) -> str:
    def describe(reading: Reading) -> dict[str, object]:
        if isinstance(reading, Bad):
            return {"value": None, "quality": "bad", "reason": reading.reason}
        return {"value": float(reading), "quality": "good"}

    return json.dumps(
        {code: {name: describe(r) for name, r in named.items()} for code, named in snapshot.items()}
    )


def as_table(snapshot: Snapshot) -> str:
    def describe(reading: Reading) -> tuple[str, str]:
        if isinstance(reading, Bad):
            return "-", f"bad: {reading.reason}"
        return f"{float(reading):.7g}", "good"

    rows = [(code, n, *describe(r)) for code, named in snapshot.items() for n, r in named.items()]
    return format_table(("facility", "point", "value", "quality"), rows)
