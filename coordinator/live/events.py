"""Trips and load rejections, and the response to them."""

from coordinator.live.lookup import checked_text
from coordinator.live.market import Market
from coordinator.live.reports import section
from coordinator.rules.reserve import Service, response_period_ms
from coordinator.store import cases
from coordinator.store.facts import EventWithdrawn, Fact, ReserveEvent, ResponsePeriod
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS
from wem_proto.report_pb2 import Report

_SERVICES = {"trip": Service.SPINNING_RESERVE, "load_rejection": Service.LOAD_REJECTION}
_STANDS = "event NOT IN (SELECT event FROM {event_withdrawn})"


async def declare(market: Market, author: str, kind: str, time_ms: int, reason: str) -> None:
    service = _SERVICES.get(kind.lower().replace("-", "_"))
    if service is None:
        raise InputError(f"The kind of event is {' or '.join(_SERVICES)}.")
    if not 0 < time_ms <= market.clock.now_ms():
        raise InputError("An event cannot be in the future. Times are market time, UTC+8.")
    async with market.deciding():
        await market.commit(
            author, await market.read(_event, service, time_ms, checked_text(reason))
        )


def detected(snapshot: Snapshot, service: Service, time_ms: int, reason: str) -> list[Fact]:
    """The facts to commit. Every site sees the same event, so one close to another is that one."""
    where = f"service = $it AND abs(time_ms - $at) <= {MINUTE_MS}"
    known = snapshot.facts(ReserveEvent, where, it=service.value, at=time_ms)
    return [] if known else _event(snapshot, service, time_ms, reason)


async def withdraw(market: Market, author: str, number: int, reason: str) -> None:
    async with market.deciding():
        if not await market.read(Snapshot.facts, ReserveEvent, f"event = {number:d} AND {_STANDS}"):
            raise InputError(f"There is no event {number} to withdraw. See `wem events list`.")
        await market.commit(author, [EventWithdrawn(number, checked_text(reason))])


def _event(snapshot: Snapshot, service: Service, time_ms: int, reason: str) -> list[Fact]:
    """A facility whose period would overlap another gets none, since that would count twice."""
    number = snapshot.value("SELECT coalesce(max(event), 0) + 1 FROM {reserve_event}")
    standing = cases.standing_case(snapshot, time_ms, time_ms + 1)
    others = snapshot.facts(
        ResponsePeriod, f"service = $it AND end_ms > $at AND {_STANDS}", it=str(service), at=time_ms
    )
    declared: list[Fact] = [ReserveEvent(number, service.value, time_ms, reason)]
    for meter in standing.registry_at(time_ms).meters:
        end_ms = time_ms + response_period_ms(meter, service, standing.settings)
        busy = any(other.facility == meter.code and other.start_ms < end_ms for other in others)
        if end_ms > time_ms and not busy:
            declared.append(ResponsePeriod(number, meter.code, service.value, time_ms, end_ms))
    return declared


def listing(snapshot: Snapshot, from_ms: int, until_ms: int) -> Report:
    span = {"first": from_ms, "until": until_ms}
    events = snapshot.rows(
        """SELECT event, time_ms, if(service = 'load_rejection', service, 'trip'), author, e.reason,
            w.reason
        FROM {reserve_event} e JOIN {batches} USING (batch)
        LEFT JOIN {event_withdrawn} w USING (event)
        WHERE time_ms >= $first AND time_ms < $until ORDER BY time_ms, event""",
        **span,
    )
    responses = snapshot.rows(
        f"""SELECT event, facility, interval_ms, baseline_kw, energy_kwh, overlap_ms, covered_ms
        FROM (
            SELECT event, facility, start_ms,
                unnest(range(start_ms - start_ms % {INTERVAL_MS}, end_ms, {INTERVAL_MS}))
                    AS interval_ms
            FROM {{response_period}} WHERE start_ms >= $first AND start_ms < $until AND {_STANDS}
        ) LEFT JOIN {{response}} USING (event, facility, start_ms, interval_ms)
        QUALIFY row_number() OVER (PARTITION BY event, facility, interval_ms
            ORDER BY energy_kwh IS NULL, covered_ms DESC, batch DESC) = 1
        ORDER BY ALL""",
        **span,
    )
    excursions = snapshot.rows(
        """SELECT start_ms, max(end_ms), facility,
            arg_max(extreme_millihertz, abs(extreme_millihertz - 50000))
        FROM {excursion} WHERE start_ms >= $first AND start_ms < $until
        GROUP BY ALL ORDER BY ALL""",
        **span,
    )
    return Report(
        sections=[
            section("events", "event# time_ms kind declared_by reason withdrawn", events),
            section(
                "responses",
                "event# facility interval_ms baseline_kw response_kwh period_s covered_s",
                responses,
            ),
            section("excursions", "start_ms end_ms facility extreme_millihertz", excursions),
        ]
    )
