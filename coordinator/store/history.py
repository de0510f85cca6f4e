"""Questions about instructions, readings and settings over a span of time."""

import json
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from coordinator.rules import metering
from coordinator.rules.compliance import Tag, TagKind, instruction_tags
from coordinator.rules.instructions import Instruction, InstructionEvent, State, Tracked
from coordinator.rules.restrictions import Restriction
from coordinator.rules.settings import Settings
from coordinator.store.facts import Deviation, MarketSettings, TagsLifted
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import INTERVAL_MS, interval_of
from wem_proto.units import format_mw


class Metered(NamedTuple):
    """A value is None if the site's readings were too old or too few to give it."""

    eoi_kw: int | None
    energy_kwh: int | None


def settings_at(snapshot: Snapshot, time_ms: int) -> Settings:
    """The price limits here are only those that the market began with; later ones are dated."""
    versions = [
        each for each in snapshot.facts(MarketSettings) if (each.from_ms or 0) <= max(time_ms, 0)
    ]
    if not versions:
        return Settings()
    return Settings.model_validate(tomllib.loads(versions[-1].toml, parse_float=Decimal))


def metered(
    snapshot: Snapshot, from_ms: int, until_ms: int, settings: Settings
) -> dict[tuple[int, str], Metered]:
    """By interval and meter.

    A gateway that was replaced or restored may summarise an interval again from less, so the
    fullest summary counts and not the last.
    """
    rows = snapshot.rows(
        """SELECT interval_ms, facility,
            arg_max(eoi_kw, (eoi_time_ms, batch)), max(eoi_time_ms),
            arg_max(energy_kwh, (covered_ms, batch)), max(covered_ms)
        FROM {summary} WHERE interval_ms >= $first AND interval_ms < $until GROUP BY ALL""",
        first=from_ms,
        until=until_ms,
    )
    return {
        (interval_ms, facility): Metered(
            metering.usable_eoi_kw(interval_ms, eoi_kw, eoi_time_ms, settings),
            metering.usable_energy_kwh(energy_kwh, covered_ms, settings),
        )
        for interval_ms, facility, eoi_kw, eoi_time_ms, energy_kwh, covered_ms in rows
    }


def responses_kwh(
    snapshot: Snapshot, from_ms: int, until_ms: int
) -> dict[tuple[int, str, str], int]:
    """By interval, meter and service, from the fullest answer for each event."""
    rows = snapshot.rows(
        """SELECT interval_ms, facility, service, sum(energy_kwh) FROM (
            SELECT interval_ms, facility, service,
                arg_max(energy_kwh, (covered_ms, r.batch)) energy_kwh
            FROM {response} r JOIN {response_period} USING (event, facility, start_ms)
            WHERE interval_ms >= $first AND interval_ms < $until AND energy_kwh IS NOT NULL
                AND event NOT IN (SELECT event FROM {event_withdrawn})
            GROUP BY interval_ms, facility, service, event
        ) GROUP BY ALL""",
        first=from_ms,
        until=until_ms,
    )
    return {(interval_ms, code, service): kwh for interval_ms, code, service, kwh in rows}


def restrictions(snapshot: Snapshot, from_ms: int) -> list[Restriction]:
    """The latest version of each that had not ended by this time."""
    where = """row = (SELECT max(row) FROM {restriction} WHERE number = this.number)
        AND (until_ms IS NULL OR until_ms > $first)"""
    return sorted(snapshot.facts(Restriction, where, first=from_ms))


def telemetered(snapshot: Snapshot) -> Callable[[int], set[str]]:
    """Gives the meters that had a site when an interval ended."""
    changes = snapshot.rows("""SELECT known_ms, name, facilities FROM (
        SELECT name, facilities, batch FROM {enrolment}
        UNION ALL SELECT name, '[]', batch FROM {revocation}
    ) JOIN {batches} USING (batch) ORDER BY batch""")

    @cache
    def in_interval(interval_ms: int) -> set[str]:
        then = {name: own for t, name, own in changes if t < interval_ms + INTERVAL_MS}
        return {code for own in then.values() for code in json.loads(own)}

    return in_interval


def tags(
    snapshot: Snapshot, from_ms: int, until_ms: int, issued: Mapping[str, list[Tracked]]
) -> list[Tag]:
    """Those of the intervals in a span. `issued` is `instructions_from` for the same span."""
    where = "{0} >= $first AND {0} < $until"
    span = {"first": from_ms, "until": until_ms}
    found = [tag for history in issued.values() for t in history for tag in instruction_tags(t)]
    for each in snapshot.facts(Deviation, where.format("time_ms"), **span):
        kind = TagKind.GOVERNOR_RESPONSE if each.governor else TagKind.OUTSIDE_TOLERANCE
        detail = f"{format_mw(each.output_kw)} MW against an instructed {format_mw(each.path_kw)}"
        found.append(Tag(interval_of(each.time_ms), each.facility, kind, each.time_ms, detail))
    lifts = snapshot.facts(TagsLifted, where.format("interval_ms"), **span)
    lifted = {(lift.interval_ms, lift.facility): lift.reason for lift in lifts}
    return sorted(
        tag._replace(lifted=tag.lifted or lifted.get(tag[:2], ""))
        for tag in found
        if from_ms <= tag.interval_ms < until_ms
    )


def instructions_from(snapshot: Snapshot, from_ms: int, until_ms: int) -> dict[str, list[Tracked]]:
    """Each facility's instructions that start before `until_ms`, from the last accepted one that
    started before `from_ms`, and any earlier one whose tag may fall in the span.
    """
    wanted = f"""(facility, number) IN (
        WITH last AS (
            SELECT facility, max(number) AS first_number
            FROM {{instruction}} JOIN {{instruction_event}} USING (facility, number)
            WHERE start_ms < $first AND state = '{State.RECEIVED}' GROUP BY facility)
        SELECT (facility, number) FROM {{instruction}} LEFT JOIN last USING (facility)
        WHERE start_ms < $until AND (number >= coalesce(first_number, 0) OR start_ms >= $first)
        UNION SELECT (facility, number) FROM {{instruction_event}}
        WHERE state = '{State.CANNOT_COMPLY}' AND time_ms >= $first AND time_ms < $until)"""
    span = {"first": from_ms, "until": until_ms}
    return track(
        snapshot.facts(Instruction, wanted, **span),
        snapshot.facts(InstructionEvent, wanted, **span),
    )


def track(
    issued: Iterable[Instruction], events: Iterable[InstructionEvent]
) -> dict[str, list[Tracked]]:
    by_number = {(i.facility, i.number): Tracked(i) for i in issued}
    for event in events:
        if (key := (event.facility, event.number)) in by_number:
            by_number[key] = by_number[key].after(event)
    by_facility = defaultdict(list)
    for (facility, _), tracked in by_number.items():
        by_facility[facility].append(tracked)
    return dict(by_facility)
