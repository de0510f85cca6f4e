"""The store's facts for a span of time, as a Case for the engine or for export."""

from collections.abc import Iterator, Sequence

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.rules import paths
from coordinator.rules.instructions import State, Tracked, followed, unsuperseded
from coordinator.rules.reserve import Service
from coordinator.rules.standing import FacilityType, Registry
from coordinator.store import history
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout, Table
from core_ext import NONE
from wem_proto.market_time import INTERVAL_MS, trading_day_of

IN_RANGE = "interval_ms >= $first AND interval_ms < $until"
_BY_INTERVAL = [
    layout
    for layout in layouts.SUBMITTED
    if "interval_ms" in layout.fields and layout is not layouts.OFFERS
]


def standing_case(snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    """The settings, facilities and price limits alone."""
    tables = (
        _in_force(snapshot, layout, "true", from_ms, until_ms)
        for layout in (layouts.FACILITIES, layouts.PRICE_LIMITS)
    )
    return Case(history.settings_at(snapshot, from_ms), tables)


def registry_at(snapshot: Snapshot, time_ms: int) -> Registry:
    return standing_case(snapshot, time_ms, time_ms + 1).registry_at(time_ms)


def submitted_case(snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    """All that is known before the event."""
    standing = standing_case(snapshot, from_ms, until_ms)
    span = {"first": from_ms, "until": until_ms}
    offers = _in_force(snapshot, layouts.OFFERS, "interval_ms IS NULL", from_ms, until_ms)
    drawn = snapshot.table(
        layouts.RANDOM_NUMBERS,
        "trading_day_ms >= $first AND trading_day_ms < $until",
        first=trading_day_of(from_ms),
        until=until_ms,
    )
    return Case(
        standing.settings,
        [
            *standing,
            drawn,
            offers.followed_by(snapshot.table(layouts.OFFERS, IN_RANGE, (), **span)),
            *(snapshot.table(layout, IN_RANGE, (), **span) for layout in _BY_INTERVAL),
        ],
    )


def _in_force(snapshot: Snapshot, layout: Layout, where: str, from_ms: int, until_ms: int) -> Table:
    """Dated rows that apply in the span. Those in force at its start lose their date."""
    same = "AND facility = this.facility" if "facility" in layout.fields else ""
    current = f"""coalesce(from_ms, 0) = (
        SELECT max(coalesce(from_ms, 0)) FROM {{{layout.name}}}
        WHERE {where} AND coalesce(from_ms, 0) <= $first {same})"""
    table = snapshot.table(
        layout,
        f"{where} AND (from_ms > $first AND from_ms < $until OR {current})",
        first=from_ms,
        until=until_ms,
    )
    return table.with_values(from_ms=np.where(table["from_ms"] <= from_ms, NONE, table["from_ms"]))


class Outturn:
    """What was measured and instructed in a span of intervals."""

    def __init__(self, snapshot: Snapshot, from_ms: int, until_ms: int) -> None:
        self.submitted = submitted_case(snapshot, from_ms, until_ms)
        settings = self.submitted.settings
        self._metered = history.metered(snapshot, from_ms - INTERVAL_MS, until_ms, settings)
        self._responses_kwh = history.responses_kwh(snapshot, from_ms, until_ms)
        self._instructions = history.instructions_from(snapshot, from_ms, until_ms)

    def unread(self, interval_ms: int) -> list[str]:
        """The meters whose EOI or energy is missing."""
        return [
            code
            for code in self.submitted.registry_at(interval_ms).meter_codes
            if None in self._metered.get((interval_ms, code), (None,))
        ]

    def complete(self, interval_ms: int) -> bool:
        return bool(self.submitted.registry_at(interval_ms).meters) and not self.unread(interval_ms)

    def case(self, intervals_ms: list[int]) -> Case:
        """For settling these intervals, which are complete."""
        meters = [
            (t, code) for t in intervals_ms for code in self.submitted.registry_at(t).meter_codes
        ]
        scada = [
            (
                *key,
                self._metered[key].energy_kwh,
                self._metered[key].eoi_kw,
                NONE,
                *(self._responses_kwh.get((*key, service), 0) for service in Service),
            )
            for key in meters
        ]
        implied = {(t + INTERVAL_MS, code) for t, code in meters}
        opening = [
            (*key, soi_kw)
            for key in meters
            if key not in implied and (soi_kw := self._soi_kw(*key)) is not None
        ]
        instructed = [row for t in intervals_ms for row in self._instructed(t)]
        return Case(
            self.submitted.settings,
            [
                *self.submitted,
                from_rows(layouts.SCADA, scada),
                from_rows(layouts.SOI, opening),
                from_rows(layouts.INSTRUCTIONS, instructed),
            ],
        )

    def _soi_kw(self, interval_ms: int, code: str) -> int | None:
        before = self._metered.get((interval_ms - INTERVAL_MS, code))
        return before.eoi_kw if before else None

    def _instructed(self, interval_ms: int) -> Iterator[tuple[int, str, int, int, bool]]:
        registry = self.submitted.registry_at(interval_ms)
        for facility in registry.balancing:
            if facility.type is FacilityType.NON_SCHEDULED:
                continue
            told = [self._told(interval_ms, meter.code) for meter in registry.meters_of(facility)]
            if all(told):
                targets_kw, energies_kwh, compliant = zip(*filter(None, told), strict=True)
                yield interval_ms, facility.code, sum(targets_kw), sum(energies_kwh), all(compliant)

    def _told(self, interval_ms: int, code: str) -> tuple[int, int, bool] | None:
        """A meter's target, the energy along its instructions, and whether it took them all."""
        until_ms = interval_ms + INTERVAL_MS
        started = [t for t in self._instructions.get(code, []) if t.instruction.start_ms < until_ms]
        legs = followed(started, interval_ms)
        if not legs:
            return None
        soi_kw = self._soi_kw(interval_ms, code)
        start_kw = legs[0].target_kw if soi_kw is None else max(0, soi_kw)
        energy_kwh = paths.follow(start_kw, interval_ms, until_ms, legs).energy_kwh
        return legs[-1].target_kw, energy_kwh, all(map(_taken, unsuperseded(started, interval_ms)))


def _taken(tracked: Tracked) -> bool:
    return tracked.accepted and not tracked.reached(State.CANNOT_COMPLY)


def from_rows(layout: Layout, rows: Sequence[tuple[object, ...]]) -> Table:
    """Rows give the layout's first fields, and the rest are blank."""
    return Table.of(layout, **dict(zip(layout.fields, zip(*rows, strict=True), strict=False)))
