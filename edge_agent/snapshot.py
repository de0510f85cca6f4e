"""One poll of every point, which writes nothing."""

import asyncio
from collections.abc import Mapping

from edge_agent.modbus import Connection, open_connections
from edge_agent.reader import readers_for
from edge_agent.readings import described
from edge_agent.site import Site
from edge_agent.status import PointStatus
from edge_agent.table import format_table

Snapshot = dict[str, dict[str, PointStatus]]


async def take_snapshot(site: Site) -> Snapshot:
    with open_connections(site.devices) as connections:
        return await poll_once(site, connections)


async def poll_once(site: Site, connections: Mapping[str, Connection]) -> Snapshot:
    points = {code: facility.points for code, facility in site.facilities.items()}
    readers = readers_for(points, connections).values()
    results = await asyncio.gather(*(reader.read() for reader in readers))
    readings = {key: described(reading) for result in results for key, reading in result.items()}
    return {code: {name: readings[code, name] for name in named} for code, named in points.items()}


def all_good(snapshot: Snapshot) -> bool:
    return all(p["quality"] == "good" for named in snapshot.values() for p in named.values())


def as_table(snapshot: Snapshot) -> str:
    def cells(point: PointStatus) -> tuple[str, str]:
        if point["value"] is None:
            return "-", f"bad: {point['reason']}"
        return f"{point['value']:.7g}", "good"

    rows = [(code, n, *cells(p)) for code, named in snapshot.items() for n, p in named.items()]
    return format_table(("facility", "point", "value", "quality"), rows)
