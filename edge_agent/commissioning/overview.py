"""`wem-edge status`: the agent, its link and its spool."""

import json
from collections.abc import Iterator
from pathlib import Path

from edge_agent.site import load_site
from edge_agent.spool import inspect
from edge_agent.status import AgentStatus, EnablementStatus, FacilityStatus, SpoolStatus, ask_agent
from edge_agent.table import format_table

_Row = tuple[str, str]


async def show_status(site_file: Path, *, as_json: bool) -> bool:
    """True if the agent is running and connected, with nothing wrong."""
    site = load_site(site_file)
    state_dir = site_file.parent / site.state_dir
    agent = await ask_agent(state_dir)
    spool = agent["spool"] if agent else inspect(state_dir, site.spool_mib * 2**20)
    healthy = agent is not None and _is_healthy(agent)
    if as_json:
        stopped: dict[str, object] = {
            "link": None,
            "spool": spool,
            "facilities": {},
            "troubles": [],
        }
        text = json.dumps({"running": bool(agent), "healthy": healthy, **(agent or stopped)})
    elif agent:
        text = format_table(("agent", "running"), list(_agent_rows(agent)))
    else:
        stopped_row = ("agent", "not running; start it with `wem-edge run`")
        text = format_table(stopped_row, [("spool", _spool(spool))])
    print(text, flush=True)
    return healthy


def describe_offset(seconds: float) -> str:
    side = "behind" if seconds < 0 else "ahead of"
    return f"the gateway is {abs(seconds):,.3f} s {side} the market"


def describe_enablement(lfas: EnablementStatus) -> str:
    return (
        f"{lfas['up_mw']:.3f} MW up and {lfas['down_mw']:.3f} down, base point "
        f"{lfas['base_point_mw']:.3f}, from {lfas['start']} to {lfas['end']}: {lfas['state']}"
    )


def _is_healthy(agent: AgentStatus) -> bool:
    good = all(
        facility["time"] and all(p["quality"] == "good" for p in facility["points"].values())
        for facility in agent["facilities"].values()
    )
    return good and agent["link"]["connected"] and not agent["troubles"]


def _agent_rows(agent: AgentStatus) -> Iterator[_Row]:
    link = agent["link"]
    if link["connected"]:
        yield "link", f"connected to {link['address']} as {link['detail']}"
    else:
        yield "link", f"not connected to {link['address']}: {link['detail']}"
    offset = link["clock_offset_seconds"]
    yield "clock", "not yet compared" if offset is None else describe_offset(offset)
    yield "spool", _spool(agent["spool"])
    for code, facility in agent["facilities"].items():
        yield code, _facility(facility)
        if lfas := facility.get("lfas"):
            yield f"{code} LFAS", describe_enablement(lfas)
    for trouble in agent["troubles"]:
        yield "trouble", trouble


def _spool(spool: SpoolStatus | None) -> str:
    if spool is None:
        return "none yet"
    parts = [f"{spool['unsent_records']:,} records unsent"]
    if spool["oldest_unsent"]:
        parts.append(f"the oldest from {spool['oldest_unsent']}")
    if spool["dropped_records"]:
        parts.append(f"{spool['dropped_records']:,} DROPPED")
    used_mib, limit_mib = spool["used_bytes"] / 2**20, spool["limit_bytes"] / 2**20
    return ", ".join([*parts, f"{used_mib:,.1f} of {limit_mib:,.0f} MiB used"])


def _facility(facility: FacilityStatus) -> str:
    if facility["time"] is None:
        return "not yet polled"
    points, parts = facility["points"], [f"polled at {facility['time']}"]
    if "terminal_mw" in points and (mw := points["terminal_mw"]["value"]) is not None:
        parts.append(f"{mw:.3f} MW at the terminals")
    if bad := [name for name, point in points.items() if point["quality"] == "bad"]:
        parts.append(f"bad: {', '.join(bad)}")
    if instruction := facility["instruction"]:
        target_mw = instruction["target_mw"]
        aim = "release" if target_mw is None else f"{target_mw:.3f} MW"
        parts.append(f"instruction {instruction['number']} ({aim}) {instruction['state']}")
    return "; ".join(parts)
