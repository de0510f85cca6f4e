"""Watching telemetry for trips, load rejections and facilities outside their tolerance."""

from collections import defaultdict

from coordinator.case.plans.resource_plans import planned_kw
from coordinator.live import events
from coordinator.live.change import Change
from coordinator.live.lfas import lfas_market
from coordinator.live.market import COORDINATOR, Market
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.compliance import DEADBAND_MILLIHERTZ, Trip, Watch, tolerance_kw
from coordinator.rules.instructions import Instruction, Tracked, followed
from coordinator.rules.lfas import Enabled, band
from coordinator.rules.metering import FRESH_MS
from coordinator.rules.reserve import Service
from coordinator.rules.restrictions import Cause, Restriction
from coordinator.rules.standing import Facility
from coordinator.store.database import Batch
from coordinator.store.facts import Deviation, Excursion, ResponsePeriod, Sample
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, SECOND_MS, format_time, interval_of
from wem_proto.units import format_mw

# Older readings are a backlog. They are settled on, but are no ground for acting now.
_RECENT_MS = 10 * MINUTE_MS
# Frequency takes a moment to cross its threshold, and the baseline must come from before that.
_EXCURSION_LAG_MS = 4 * SECOND_MS


class Monitor:
    def __init__(self, market: Market) -> None:
        self._market = market
        self.watches: dict[str, Watch] = defaultdict(Watch)
        self.frequency: tuple[int, int] | None = None  # the latest, with its time
        self._samples: list[Sample] = []
        # The last ones stored may have come too late for the coordinator that stored them.
        latest = "row > (SELECT max(row) - 50 FROM {excursion})"
        self._excursions = market.store.snapshot().facts(Excursion, latest)
        self._noted: set[tuple[str, int, bool]] = set()
        self._deviations: list[Deviation] = []  # noted in this look, and yet to be committed
        # Each meter's legs, with the instructions and the time that they were worked out from.
        self._legs: dict[str, tuple[list[Tracked], int, list[Instruction]]] = {}
        now_ms = market.clock.now_ms()
        # Each meter's enablement by interval, for as long as the standing case is this one.
        self._lfas: dict[int, dict[str, Enabled]] = {}
        self._lfas_case = market.standing
        self._periods: dict[str, list[ResponsePeriod]] = defaultdict(list)
        for period in market.store.snapshot().facts(ResponsePeriod, "end_ms > $now", now=now_ms):
            self._periods[period.facility].append(period)
        market.watchers.append(self._on_commit)

    async def look(self) -> None:
        """Hold the lock."""
        samples, self._samples = sorted(self._samples, key=lambda sample: sample.time_ms), []
        excursions, self._excursions = self._excursions, []
        try:
            for sample in samples:
                await self._see(sample)
        finally:
            deviations, self._deviations = self._deviations, []
            if deviations:
                await self._market.commit(COORDINATOR, deviations)
        for excursion in excursions:
            low = excursion.extreme_millihertz < 50_000
            service = Service.SPINNING_RESERVE if low else Service.LOAD_REJECTION
            reason = f"frequency reached {format_mw(excursion.extreme_millihertz)} Hz"
            time_ms = excursion.start_ms - _EXCURSION_LAG_MS
            if event := await self._market.read(events.detected, service, time_ms, reason):
                await self._market.commit(COORDINATOR, event)

    def forget_before(self, time_ms: int) -> None:
        self._noted = {key for key in self._noted if key[1] >= time_ms - INTERVAL_MS}
        for periods in self._periods.values():
            periods[:] = [p for p in periods if p.end_ms >= time_ms - _RECENT_MS]

    def _on_commit(self, batch: Batch) -> None:
        for fact in batch.facts:
            if (
                isinstance(fact, Sample)
                and -FRESH_MS <= batch.known_ms - fact.time_ms <= _RECENT_MS
            ):
                self._samples.append(fact)
            elif isinstance(fact, Excursion):
                self._excursions.append(fact)
            elif isinstance(fact, ResponsePeriod):
                self._periods[fact.facility].append(fact)

    async def _see(self, sample: Sample) -> None:
        code, time_ms, kw = sample.facility, sample.time_ms, sample.sent_out_kw
        market, watch = self._market, self.watches[code]
        if sample.frequency_millihertz is not None:
            self.frequency = max(self.frequency or (0, 0), (time_ms, sample.frequency_millihertz))
        facility = market.standing.registry_at(time_ms).facilities.get(code)
        legs = self._followed(code, time_ms)
        on_plan_kw = planned_kw(market.standing, code, time_ms)
        if facility is None or kw is None or not watch.follow(time_ms, kw, legs, on_plan_kw):
            return
        watch.lfas = band(code, time_ms, self._enabled_in)
        fresh = self.frequency if abs(time_ms - (self.frequency or (0,))[0]) <= FRESH_MS else None
        millihertz = sample.frequency_millihertz or (fresh and fresh[1])
        services = {
            period.service
            for period in self._periods.get(code, ())
            if period.start_ms <= time_ms < period.end_ms
        }
        easing = (
            Service.LOAD_REJECTION in services or (millihertz or 0) > 50_000 + DEADBAND_MILLIHERTZ
        )
        if trip := watch.trip(facility, easing, market.standing.settings):
            await self._tripped(code, trip)
        await self._check_return(facility, kw)
        outside = watch.outside(facility, millihertz, bool(services), market.standing.settings)
        if outside and (key := (code, interval_of(time_ms), outside.governor)) not in self._noted:
            self._noted.add(key)
            self._deviations.append(Deviation(code, time_ms, kw, *outside))
        if outside:
            await self._check_lfas(market.standing.registry_at(time_ms).balancing_of(facility))

    def _followed(self, code: str, time_ms: int) -> list[Instruction]:
        """It may begin with legs that have ended by this time."""
        issued, kept = self._market.state.instructions.get(code, []), self._legs.get(code)
        if kept is None or kept[0] is not issued or kept[1] > time_ms:
            kept = self._legs[code] = issued, time_ms, followed(issued, time_ms)
        return kept[2]

    def _enabled_in(self, t: int) -> dict[str, Enabled]:
        if self._lfas_case is not self._market.standing:
            self._lfas_case, self._lfas = self._market.standing, {}
        if t not in self._lfas:
            self._lfas[t] = lfas_market.enabled_meters(self._market, t)
        return self._lfas[t]

    def off_target_kw(self) -> dict[str, int]:
        """How far each meter with a fresh reading is above its instructed path."""
        now_ms, readings = self._market.clock.now_ms(), self._market.state.readings
        return {
            code: readings[code].sent_out_kw - watch.path_kw
            for code, watch in self.watches.items()
            if watch.path_kw is not None and now_ms - readings[code].time_ms <= FRESH_MS
        }

    async def _check_lfas(self, facility: Facility) -> None:
        market = self._market
        if lfas_market.can_be_swapped(market, facility) and (
            ground := lfas_market.ground_for_swap(market, facility, self.off_target_kw())
        ):
            why = f"it is outside its Tolerance Range, and {ground}"
            await lfas_market.swap(market, COORDINATOR, facility.code, why)

    async def _check_return(self, facility: Facility, kw: int) -> None:
        """A unit that is seen to run again needs nobody to restore it."""
        tripped = (
            each.available_kw or 0
            for each in self._market.state.restrictions_of(facility.code)
            if (each.cause, each.until_ms) == (Cause.TRIPPED, None)
        )
        if (most_kw := min(tripped, default=None)) is not None and kw > most_kw + 2 * tolerance_kw(
            facility
        ):
            change = Change(self._market)
            change.end_restrictions(facility.code, Cause.TRIPPED, reason="it is running again")
            await change.commit(COORDINATOR)

    async def _tripped(self, code: str, trip: Trip) -> None:
        change = Change(self._market)
        reason = f"output fell from {format_mw(trip.from_kw)} MW at {format_time(trip.time_ms)}"
        number = change.restrict(
            Restriction(0, code, Cause.TRIPPED, trip.fallen_ms, None, reason, trip.to_kw)
        )
        text = f"Generation of about {(trip.from_kw - trip.to_kw + 500) // 1000} MW has tripped."
        change.advise(
            Advice(
                f"restriction/{number}",
                AdvisoryType.OUTAGE,
                trip.time_ms,
                None,
                text,
                f"{code}: {reason}.",
            )
        )
        change.facts += await self._market.read(
            events.detected, Service.SPINNING_RESERVE, trip.time_ms, f"{code} tripped"
        )
        await change.commit(COORDINATOR)
