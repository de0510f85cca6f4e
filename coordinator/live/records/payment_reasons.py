"""Why a facility was out of merit, as far as the stored facts say."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from coordinator.case import layouts
from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.case.security.layouts import CAUSES, CONSTRAINT_RESULTS, OUT_OF_MERIT
from coordinator.case.security.moves import security_reason
from coordinator.live.auditing import replaying
from coordinator.live.auditing.replaying import DispatchVersion, StoredRows
from coordinator.live.explaining.wording import mw, mwh
from coordinator.rules.restrictions import Cause, Restriction
from coordinator.rules.standing import Facility, FacilityType
from coordinator.store import cases, history, settlements
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout
from wem_proto.market_time import INTERVAL_MS, to_datetime

ON, OFF = 1, -1

_OWN = {
    Cause.DIRECTED: ("manual_instruction", "A dispatcher instructed"),
    Cause.SECURITY: ("security", "The pre-dispatch plan instructed"),
    Cause.HELD: ("held", "Dispatch held"),
    Cause.CAPABILITY: ("capability", "It could not comply, and dispatch held"),
}
_OTHERS = {
    Cause.DIRECTED: "was instructed out of merit",
    Cause.SECURITY: "was instructed out of merit ahead of time",
    Cause.HELD: "was held out of merit",
    Cause.CAPABILITY: "could not comply with an instruction",
    Cause.TRIPPED: "tripped",
    Cause.OUTAGE: "had its availability changed",
}


class Reason(NamedTuple):
    cause: str
    text: str  # fit for the facility's owner, so it names no other facility
    detail: str = ""  # for operators alone


def reasons(snapshot: Snapshot, interval_ms: int, code: str) -> list[Reason]:
    """For a balancing facility's constrained payment, as last settled. Empty if it had none."""
    return Reasons(snapshot, interval_ms, interval_ms + INTERVAL_MS).of(interval_ms, code)


class Reasons:
    """For the intervals of a span."""

    def __init__(self, snapshot: Snapshot, from_ms: int, until_ms: int) -> None:
        settled = settlements.stored(snapshot, from_ms, until_ms)
        fields = ("on_kwh", "off_kwh", "on_cents", "off_cents")
        rows = settled[layouts.FACILITY_SETTLEMENT].rows(
            "interval_ms", "facility", *(f"constrained_{field}" for field in fields)
        )
        # By interval and facility: MWh on and off, and their amounts.
        self.payments = {row[:2]: row[2:] for row in rows if any(row[2:])}
        self.standing = cases.standing_case(snapshot, from_ms, until_ms)
        rows = settled[layouts.PRICES].rows("interval_ms", "rdq_kw", "non_scheduled_kw")
        self._actual_kw = {row[0]: row[1:] for row in rows}
        rows = settled[layouts.FACILITY_SETTLEMENT].rows("interval_ms", "facility", "energy_kwh")
        self._energy_kwh = {row[:2]: row[2] for row in rows}
        rows = cases.submitted(snapshot, ENABLEMENT, from_ms, until_ms).rows(
            "interval_ms", "facility", "up_kw", "down_kw", "base_point_kw"
        )
        self._enabled = {row[:2]: row[2:] for row in rows}
        self._restrictions = history.restrictions(snapshot, from_ms)
        tables = (OUT_OF_MERIT, CONSTRAINT_RESULTS, layouts.DISPATCH, layouts.FORECAST)
        self._stored = StoredRows(snapshot, tables, from_ms, until_ms)
        self._forecast_batches = defaultdict(list)
        for layout, batch, t in self._stored.groups:
            if layout is layouts.FORECAST:
                self._forecast_batches[t].append(batch)
        self._dispatches: dict[int, list[DispatchVersion]] = defaultdict(list)
        for each in replaying.dispatch_versions(snapshot, from_ms, until_ms):
            # One that was redone before it started moved nobody.
            t, start_ms, _ = each.fact
            earlier = [d for d in self._dispatches[t] if d.fact.start_ms < start_ms]
            self._dispatches[t] = [*earlier, each]

    def of(self, t: int, code: str) -> list[Reason]:
        """Only causes that push the way that it was paid. Demand is the last resort."""
        if (t, code) not in self.payments:
            return []
        way = ON if self.payments[t, code][0] else OFF
        facility = self.standing.registry_at(t).facilities[code]
        found = [
            *self._security(t, code, way),
            *self._restricted(t, facility, way),
            *self._lfas(t, code, way),
        ]
        if facility.type is FacilityType.NON_SCHEDULED:
            lost, made = mwh(self.payments[t, code][1]), mwh(self._energy_kwh[t, code])
            text = f"It was curtailed, and made {made}: an estimated {lost} less than it could."
            found.insert(0, Reason("curtailment", text))
        return list(dict.fromkeys(found)) or [self._demand(t, way)]

    def _rows(self, layout: Layout, dispatch: DispatchVersion, name: str) -> list[dict[str, int]]:
        rows = self._stored.of(layout, dispatch.batch, dispatch.fact.interval_ms)
        return [dict(zip(layout.fields, row, strict=True)) for row in rows if row[1] == name]

    def _security(self, t: int, code: str, way: int) -> Iterator[Reason]:
        for dispatch in self._dispatches[t]:
            for row in self._rows(OUT_OF_MERIT, dispatch, code):
                if (row["target_kw"] - row["merit_order_kw"]) * way <= 0:
                    continue
                cause, label = CAUSES[row["cause"]], str(row["because_of"])
                text = (
                    f"It was dispatched to {mw(row['target_kw'])}, not the merit order's "
                    f"{mw(row['merit_order_kw'])}, {security_reason(row['cause'], label)}."
                )
                limits = self._rows(CONSTRAINT_RESULTS, dispatch, label)
                detail = (
                    f"{label} was at {mw(c['value_kw'])}, against a limit of {mw(c['limit_kw'])}."
                    for c in (limits if cause == "constraint" else ())
                )
                yield Reason(cause, text, " ".join(detail))

    def _restricted(self, t: int, facility: Facility, way: int) -> Iterator[Reason]:
        registry, end_ms = self.standing.registry_at(t), t + INTERVAL_MS
        for each in self._restrictions:
            until_ms = end_ms if each.until_ms is None else min(each.until_ms, end_ms)
            if max(each.from_ms, t) >= until_ms or each.facility not in registry.facilities:
                continue
            owner = registry.balancing_of(registry.facilities[each.facility])
            if each.target_kw is not None:
                yield from self._pinned(t, each, owner, owner == facility, way)
            # A limit that lasts the whole interval is in the price and the schedules too.
            elif each.from_ms > t or until_ms < end_ms:
                yield _limit_changed(each, t, own=owner == facility)

    def _pinned(
        self, t: int, pin: Restriction, owner: Facility, own: bool, way: int
    ) -> Iterator[Reason]:
        what = f"{pin.facility} to {mw(pin.target_kw or 0)}: {pin.reason}."
        moved_kw = [
            row["target_kw"] - row["forecast_kw"]
            for dispatch in self._dispatches[t]
            for row in self._rows(layouts.DISPATCH, dispatch, owner.code)
        ]
        if own:
            cause, verb = _OWN[Cause(pin.cause)]
            yield Reason(cause, f"{verb} {what}")
        elif any(kw * way < 0 for kw in moved_kw):
            refused = pin.cause == Cause.HELD and pin.instruction is not None
            did = "was deemed to refuse an instruction" if refused else _OTHERS[Cause(pin.cause)]
            yield Reason("other_facility", f"Another facility {did}.", what)

    def _lfas(self, t: int, code: str, way: int) -> Iterator[Reason]:
        up_kw, down_kw, base_kw = self._enabled.get((t, code), (0, 0, 0))
        if way == ON and (up_kw or down_kw) and base_kw:
            yield Reason("lfas", f"It was enabled for LFAS, at a base point of {mw(base_kw)}.")
        elif way == OFF and up_kw:
            yield Reason("lfas", f"It was enabled for LFAS, which held back {mw(up_kw)} upwards.")

    def _demand(self, t: int, way: int) -> Reason:
        """Scheduled plant was dispatched for the forecast, and is settled on what happened."""
        as_of = max((each.fact.as_of for each in self._dispatches[t]), default=0)
        batch = max((b for b in self._forecast_batches[t] if b <= as_of), default=None)
        if batch is None:
            return Reason("unexplained", "No cause is on record, nor any forecast for a dispatch.")
        _, forecast_kw, wind_kw, *_ = self._stored.of(layouts.FORECAST, batch, t)[0]
        actual_kw, actual_wind_kw = self._actual_kw[t]
        figures = (
            f"Demand was forecast at {mw(forecast_kw)} and came to {mw(actual_kw)}; non-scheduled "
            f"output was forecast at {mw(wind_kw)} and came to {mw(actual_wind_kw)}."
        )
        if ((forecast_kw - wind_kw) - (actual_kw - actual_wind_kw)) * way > 0:
            return Reason("demand", figures)
        return Reason("unexplained", f"No cause is on record. {figures}")


def _limit_changed(limit: Restriction, t: int, own: bool) -> Reason:
    began = limit.from_ms > t
    at = f"{to_datetime(limit.from_ms if began else limit.until_ms or t):%H:%M}"
    what = (
        f"{limit.facility} was limited to {mw(limit.available_kw or 0)} "
        f"{'from' if began else 'until'} {at}: {limit.reason}."
    )
    if own:
        return Reason("trip" if limit.cause == Cause.TRIPPED else "outage", what)
    did = _OTHERS[Cause(limit.cause) if began else Cause.OUTAGE]
    return Reason("other_facility", f"Another facility {did} during the interval.", what)
