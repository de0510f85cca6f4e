"""Questions about instructions, readings and settings over a span of time."""

import tomllib
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from coordinator.rules import metering
from coordinator.rules.instructions import Instruction, InstructionEvent, State, Tracked
from coordinator.rules.settings import Settings
from coordinator.store.facts import MarketSettings
from coordinator.store.snapshot import Snapshot


class Metered(NamedTuple):
    """A value is None if the site's readings were too old or too few to give it."""

    eoi_kw: int | None
    energy_kwh: int | None


def settings_at(snapshot: Snapshot, time_ms: int) -> Settings:
    """The price limits here are only those that the market began with; later ones are dated."""
    versions = snapshot.facts(MarketSettings, "from_ms IS NULL OR from_ms <= $at", at=time_ms)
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
            GROUP BY interval_ms, facility, service, event
        ) GROUP BY ALL""",
        first=from_ms,
        until=until_ms,
    )
    return {(interval_ms, code, service): kwh for interval_ms, code, service, kwh in rows}


def instructions_from(snapshot: Snapshot, from_ms: int, until_ms: int) -> dict[str, list[Tracked]]:
    """Each facility's instructions that start before `until_ms`, from the last accepted one that
    had started by `from_ms`.
    """
    recent = f"""number >= coalesce((
        SELECT max(i.number) FROM {{instruction}} i
        JOIN {{instruction_event}} e USING (facility, number)
        WHERE i.facility = this.facility AND i.start_ms <= $first AND e.state = '{State.RECEIVED}'
    ), 0)"""
    return track(
        snapshot.facts(
            Instruction, f"start_ms < $until AND {recent}", first=from_ms, until=until_ms
        ),
        snapshot.facts(InstructionEvent, recent, first=from_ms),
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
