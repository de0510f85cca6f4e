"""Checks of each device and point, and of the poll rate. They write nothing."""

import asyncio
import statistics
from collections.abc import Iterator, Mapping, Sequence

from edge_agent.commissioning.findings import Finding, failed, passed, skipped, warned
from edge_agent.commissioning.overview import describe_enablement
from edge_agent.commissioning.watch import agent_snapshot
from edge_agent.devices import Point
from edge_agent.modbus import Connection, DeviceError, NoReplyError
from edge_agent.reader import DeviceReader, Plan, PointKey
from edge_agent.readings import described
from edge_agent.site import Facility, Site
from edge_agent.status import AgentStatus, PointStatus
from wem_proto.clock import Clock

_POLLS = 5
_COMFORTABLE_SHARE = 0.8
_NOMINAL_HZ, _MOST_OFF_HZ = 50, 5
_MOST_OVER_MAX = 1.25
_APART = 0.15  # of max_mw, which leaves room for an auxiliary load
_LEAST_REAL_MW = 1e-9  # a float with its words swapped is far smaller

_NO_ANSWER = (
    "Check its power and wiring, and its address, unit_id and framing or serial settings. "
    "If it takes one client, close any other; if it is slow to wake, set connect_pause_seconds."
)
# By words in the reason for a bad reading.
_POINT_REMEDIES = {
    "gateway": "Check the unit_id, and the wiring and serial settings behind the gateway.",
    "illegal": "Check the table, and if the manual counts from 1. `wem-edge probe` tries both.",
    "missing": "The device has no reading just now. Check again while the plant is running.",
    "scale factor": "Check scale_factor_address, and check again while the plant is running.",
    "reply": "Check the wiring and serial settings, or raise timeout_seconds.",
    "connect": _NO_ANSWER,
}
_CHECK_THE_POINT = "Check its address, type, order and scale, with `wem-edge probe` for MW."


async def check_devices(
    site: Site, connections: Mapping[str, Connection], clock: Clock
) -> list[Finding]:
    """All at once, as the agent polls them, since some may share a line."""
    latest: dict[PointKey, float | None] = {}
    each = (_check_device(site, name, connections[name], clock, latest) for name in site.devices)
    findings = [finding for findings in await asyncio.gather(*each) for finding in findings]
    for code, facility in site.facilities.items():
        setpoint_mw, output_mw = (
            latest.get((code, "setpoint_mw")),
            latest.get((code, "terminal_mw")),
        )
        if setpoint_mw is not None and output_mw is not None and facility.max_mw:
            findings.append(_judge_setpoint(code, setpoint_mw, output_mw, facility.max_mw))
    return findings


def _judge_setpoint(code: str, setpoint_mw: float, output_mw: float, max_mw: float) -> Finding:
    """The agent ramps from the meter and writes as the file says, so either can move plant."""
    subject = f"{code} setpoint and output"
    detail = f"the register holds {setpoint_mw:.7g} MW and the meter reads {output_mw:.7g}"
    remedy = (
        "Check the type, order and scale of both setpoint_mw and terminal_mw against the panel."
    )
    if (
        0 < abs(setpoint_mw) < _LEAST_REAL_MW
        or not -_APART <= setpoint_mw / max_mw <= _MOST_OVER_MAX
    ):
        return failed(subject, f"{detail}: that is no setpoint for this plant", remedy)
    if abs(setpoint_mw - output_mw) > _APART * max_mw:
        remedy += " They may rightly differ for a wind farm, or plant that is stopped or ramping."
        return warned(subject, f"{detail}, which are far apart", remedy)
    return passed(subject, detail)


def check_through_agent(site: Site, agent: AgentStatus) -> Iterator[Finding]:
    """Some devices take only one client, so a running agent's readings stand in for ours."""
    yield passed("agent", "it is running, so the readings below are its own")
    snapshot = agent_snapshot(agent)
    for code, facility in site.facilities.items():
        for name in facility.points:
            subject = f"{code} {name}"
            if reading := snapshot.get(code, {}).get(name):
                yield _judge_point(subject, name, facility, [reading])
            elif name in facility.measured_points:
                remedy = "If the site file has changed since the agent started, restart the agent."
                yield failed(subject, "the agent has no reading of it", remedy)
            else:
                yield skipped(subject, "the agent writes it")
    for code, status in agent["facilities"].items():
        if lfas := status.get("lfas"):
            subject, detail = f"{code} LFAS", describe_enablement(lfas)
            if lfas["state"].startswith("failed"):
                yield failed(subject, detail, "Tell the control room, then mend the cause given.")
            else:
                yield passed(subject, detail)
    yield skipped("poll rate", "it is timed only while the agent is stopped")
    if not (link := agent["link"])["connected"]:
        remedy = "If the coordinator passed above, restart the agent to take up any changes."
        yield failed("agent", f"its link is down: {link['detail']}", remedy)
    for trouble in agent["troubles"]:
        yield warned("agent", trouble, "The agent's log shows when this began.")


async def _check_device(
    site: Site,
    device: str,
    connection: Connection,
    clock: Clock,
    latest: dict[PointKey, float | None],
) -> list[Finding]:
    subject = f"device {device}"
    points = {
        (code, name): point
        for code, facility in site.facilities.items()
        for name, point in facility.points.items()
        if point.device == device
    }
    if not points:
        return [warned(subject, "no point uses it", "Add its points, or remove it.")]
    if silence := await _silence(connection, list(points.values())):
        unread = [skipped(" ".join(key), f"it needs {subject}") for key in points]
        return [failed(subject, silence, _NO_ANSWER), *unread]
    readings, times_ms = await _poll(connection, points, clock)
    latest |= {key: polls[-1]["value"] for key, polls in readings.items()}
    judged = [
        _judge_point(f"{code} {name}", name, site.facilities[code], readings[code, name])
        for code, name in points
    ]
    return [passed(subject, "it answers"), *judged, _judge_rate(device, times_ms, site.poll_ms)]


async def _silence(connection: Connection, points: Sequence[Point]) -> str | None:
    """Why nothing at all can be heard. Some devices are silent only about a wrong address."""
    reasons = []
    for point in points[:3]:
        try:
            await connection.read(point.table, point.span)
        except DeviceError as error:
            if isinstance(error, NoReplyError) or "gateway" in str(error):
                reasons.append(str(error))
                continue
        return None
    return reasons[0]


async def _poll(
    connection: Connection, points: Mapping[PointKey, Point], clock: Clock
) -> tuple[dict[PointKey, list[PointStatus]], list[int]]:
    reader = DeviceReader(connection, points)
    # Reads stand in for the further requests of a poll that moves a setpoint and feeds a watchdog.
    further = {"setpoint_mw": 3, "watchdog": 1}
    stand_ins = [Plan([p]) for (_, name), p in points.items() for _ in range(further.get(name, 0))]
    readings: dict[PointKey, list[PointStatus]] = {key: [] for key in points}
    times_ms = []
    for _ in range(_POLLS):
        start_ms = clock.steady_ms()
        for key, reading in (await reader.read()).items():
            readings[key].append(described(reading))
        for plan in stand_ins:
            await plan.fetch(connection)
        times_ms.append(clock.steady_ms() - start_ms)
    return readings, times_ms


def _judge_rate(device: str, times_ms: list[int], poll_ms: int) -> Finding:
    subject, usual_ms = f"poll rate of {device}", statistics.median(times_ms)
    detail = f"a poll takes {usual_ms} ms, and at worst {max(times_ms)}, of the {poll_ms} allowed"
    if max(times_ms) <= _COMFORTABLE_SHARE * poll_ms:
        return passed(subject, detail)
    remedy = "Raise poll_seconds (up to 4) or the baud rate, or read fewer points from this line."
    return (failed if usual_ms > poll_ms else warned)(subject, detail, remedy)


def _judge_point(
    subject: str, name: str, facility: Facility, readings: Sequence[PointStatus]
) -> Finding:
    values = [reading["value"] for reading in readings if reading["value"] is not None]
    if reasons := [reading["reason"] for reading in readings if reading["value"] is None]:
        remedy = next((r for w, r in _POINT_REMEDIES.items() if w in reasons[0]), _CHECK_THE_POINT)
        often = f"bad in {len(reasons)} of {len(readings)} polls: " if values else ""
        return failed(subject, often + reasons[0], remedy)
    value = values[-1]
    detail = f"it reads {value:.7g}"
    if name == "frequency_hz" and abs(value - _NOMINAL_HZ) > _MOST_OFF_HZ:
        return failed(subject, f"{detail}, far from {_NOMINAL_HZ} Hz", _CHECK_THE_POINT)
    if name == "remote" and value == 0:
        remedy = "Switch the plant to remote when it is to follow instructions."
        return warned(subject, f"{detail}: the plant is under local control", remedy)
    if name.endswith("_mw") and value < 0:
        remedy = "Unless the panel agrees, change the sign of its scale."
        return warned(subject, f"{detail}, which is negative", remedy)
    if name.endswith("_mw") and facility.max_mw and value > _MOST_OVER_MAX * facility.max_mw:
        return warned(subject, f"{detail}, well above max_mw", _CHECK_THE_POINT)
    return passed(subject, detail)
