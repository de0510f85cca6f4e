"""The inputs of settlement: what was measured and instructed, and stand-ins for the rest."""

from collections.abc import Iterator
from functools import cache, partial

from coordinator.case import layouts
from coordinator.case.curtailment.farms import Curtailment, estimates_table
from coordinator.case.curtailment.layouts import SETTLED_ESTIMATES
from coordinator.rules import metering, orders, paths
from coordinator.rules.curtailment import curtailed_spans
from coordinator.rules.instructions import followed
from coordinator.rules.metering import Basis, Value
from coordinator.rules.reserve import Service
from coordinator.rules.restrictions import Limits
from coordinator.rules.standing import Facility, FacilityType
from coordinator.store import history
from coordinator.store.cases import IN_RANGE, standing_case, submitted_case
from coordinator.store.facts import Substitution
from coordinator.store.schema import BASES
from coordinator.store.snapshot import Snapshot
from coordinator.store.unconstrained import Estimator
from coordinator.tables.table import Table
from core_ext import MAX_KW, NONE
from wem_proto.market_time import INTERVAL_MS
from wem_proto.units import divide_rounded

_FIELDS = ("eoi_kw", "energy_kwh")


class Outturn:
    """For the intervals of a span that have ended by `now_ms`, under one set of settings."""

    def __init__(self, snapshot: Snapshot, from_ms: int, until_ms: int, now_ms: int) -> None:
        self.submitted = submitted_case(snapshot, from_ms, until_ms)
        self._now_ms = now_ms
        # An SOI is the EOI before, which may itself be the mean of its neighbours.
        wide = {
            "first": from_ms - 2 * INTERVAL_MS,
            "until": min(until_ms, now_ms - INTERVAL_MS) + 1,
        }
        self._metered = history.metered(
            snapshot, wide["first"], wide["until"], self.submitted.settings
        )
        self._standing = standing_case(snapshot, wide["first"], until_ms + INTERVAL_MS)
        self._limits_at = cache(partial(Limits, history.restrictions(snapshot, wide["first"])))
        self._substitutes = {s[:2]: s for s in snapshot.facts(Substitution, IN_RANGE, **wide)}
        dispatch = snapshot.table(layouts.DISPATCH, IN_RANGE, (), **wide)
        self._in_merit_kw = {(t, code): kw for t, code, kw, _ in dispatch.rows()}
        forecast = snapshot.table(layouts.FORECAST, IN_RANGE, (), **wide)
        self._forecast_cents = dict(forecast.rows("interval_ms", "price_cents"))
        self._telemetered = history.telemetered(snapshot)
        self._responses_kwh = history.responses_kwh(snapshot, from_ms, until_ms)
        self._instructions = history.instructions_from(snapshot, from_ms, until_ms)
        tags = history.tags(snapshot, from_ms, until_ms, self._instructions)
        self._tagged = {tag[:2] for tag in tags if tag.non_compliant}
        self._estimator = Estimator(snapshot, self.submitted, from_ms, until_ms)

    def awaited(self, interval_ms: int) -> list[str]:
        """The meters that have neither a reading nor, as yet, anything to stand in for one."""
        meters = self.submitted.registry_at(interval_ms).meters
        return [m.code for m in meters if not all(self._value(f, interval_ms, m) for f in _FIELDS)]

    def complete(self, interval_ms: int) -> bool:
        meters = self.submitted.registry_at(interval_ms).meters
        return bool(meters) and not self.awaited(interval_ms)

    def inputs(self, intervals_ms: list[int]) -> list[Table]:
        """For these intervals, which are complete."""
        scada, soi, bases, curtailments, fixed = [], [], [], [], {}
        for t in intervals_ms:
            for meter in self.submitted.registry_at(t).meters:
                key = (t, meter.code)
                eoi, energy = filter(None, (self._value(field, t, meter) for field in _FIELDS))
                responses_kwh = (self._responses_kwh.get((*key, each), 0) for each in Service)
                estimate_kwh = NONE
                if curtailed := self._curtailment(t, meter, energy):
                    curtailments.append(curtailed)
                    if curtailed.estimate.unconstrained_kwh is not None:
                        estimate_kwh = curtailed.estimate.unconstrained_kwh
                scada.append((*key, energy.amount, eoi.amount, estimate_kwh, *responses_kwh))
                bases.append((*key, *(list(Basis).index(value.basis) for value in (eoi, energy))))
                if (soi_kw := self._soi_kw(t, meter)) is not None:
                    soi.append((*key, soi_kw))
                if eoi.basis is Basis.FORECAST:
                    fixed[t] = self._forecast_cents[t]
        return [
            Table.from_rows(layouts.SCADA, scada),
            Table.from_rows(layouts.SOI, soi),
            Table.from_rows(layouts.FIXED_PRICES, list(fixed.items())),
            Table.from_rows(
                layouts.INSTRUCTIONS, [r for t in intervals_ms for r in self._instructed(t)]
            ),
            Table.from_rows(BASES, bases),
            estimates_table(SETTLED_ESTIMATES, curtailments),
        ]

    def _known(self, field: str, meter: Facility, interval_ms: int) -> Value | None:
        # A portfolio's sum must stay in range too. A reading this wild is no reading.
        share = len(self._fellows(interval_ms, meter)) or 1
        for source, basis in (
            (self._substitutes, Basis.SUBSTITUTED),
            (self._metered, Basis.MEASURED),
        ):
            amount = getattr(source.get((interval_ms, meter.code)), field, None)
            if amount is not None and abs(amount) <= MAX_KW // share:
                return Value(amount, basis)
        return None

    def _value(self, field: str, interval_ms: int, meter: Facility) -> Value | None:
        known = partial(self._known, field, meter)
        if value := known(interval_ms):
            return value
        in_merit = self._in_merit(interval_ms, meter)
        if in_merit is not None and field == "energy_kwh":
            in_merit = divide_rounded(in_merit, 2)
        telemetered = meter.code in self._telemetered(interval_ms)
        return metering.estimate(known, interval_ms, self._now_ms, telemetered, in_merit)

    def _fellows(self, interval_ms: int, meter: Facility) -> list[Facility]:
        """The meters of its balancing facility as they were then, if it was one."""
        registry = self._standing.registry_at(interval_ms)
        then = registry.facilities.get(meter.code)
        return registry.meters_of(registry.balancing_of(then)) if then else []

    def _in_merit(self, interval_ms: int, meter: Facility) -> int | None:
        units = {unit.code: unit for unit in self._fellows(interval_ms, meter)}
        if meter.code not in units or interval_ms not in self._forecast_cents:
            return None
        facility = self._standing.registry_at(interval_ms).balancing_of(units[meter.code])
        if (kw := self._in_merit_kw.get((interval_ms, facility.code))) is None:
            return None
        limits = self._limits_at(interval_ms)
        weights = [limits.capability_kw(unit) for unit in units.values()]
        parts = orders.shares(kw, weights)
        return limits.capped_kw(meter.code, parts[list(units).index(meter.code)])

    def _curtailment(self, t: int, meter: Facility, energy: Value) -> Curtailment | None:
        """If it was instructed down in the interval, or an operator has given it an estimate."""
        if meter.type is not FacilityType.NON_SCHEDULED:
            return None
        legs = followed(self._instructions.get(meter.code, []), t)
        held_ms = sum(end - start for start, end in curtailed_spans(legs, t, t + INTERVAL_MS))
        given = self._substitutes.get((t, meter.code))
        given_kwh = given.unconstrained_kwh if given else None
        if not held_ms and given_kwh is None:
            return None
        return self._estimator.curtailment(t, meter, held_ms, energy, given_kwh)

    def soi(self, interval_ms: int, meter: Facility) -> Value | None:
        return self._value("eoi_kw", interval_ms - INTERVAL_MS, meter)

    def _soi_kw(self, interval_ms: int, meter: Facility) -> int | None:
        before = self.soi(interval_ms, meter)
        return before and before.amount

    def _instructed(self, interval_ms: int) -> Iterator[tuple[int, str, int, int, bool]]:
        registry = self.submitted.registry_at(interval_ms)
        for facility in registry.balancing:
            meters = registry.meters_of(facility)
            told = [self._told(interval_ms, meter) for meter in meters]
            compliant = not any((interval_ms, meter.code) in self._tagged for meter in meters)
            if facility.type is FacilityType.NON_SCHEDULED:
                # It needs no instruction to be paid, so the row only carries its tag.
                if not compliant:
                    yield interval_ms, facility.code, (told[0] or (0,))[0], NONE, False
            elif all(told):
                targets_kw, energies_kwh = zip(*filter(None, told), strict=True)
                yield interval_ms, facility.code, sum(targets_kw), sum(energies_kwh), compliant

    def _told(self, interval_ms: int, meter: Facility) -> tuple[int, int] | None:
        """A meter's target, and the energy along the instructions that it accepted."""
        until_ms = interval_ms + INTERVAL_MS
        issued = self._instructions.get(meter.code, [])
        legs = followed((t for t in issued if t.instruction.start_ms < until_ms), interval_ms)
        if not legs:
            return None
        soi_kw = self._soi_kw(interval_ms, meter)
        start_kw = legs[0].target_kw if soi_kw is None else max(0, soi_kw)
        return legs[-1].target_kw, paths.follow(start_kw, interval_ms, until_ms, legs).energy_kwh
