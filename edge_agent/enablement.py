"""One facility's LFAS enablement: stored, handed to the plant when due, and reported on."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from edge_agent.lfas_registers import RETRY_MS, LfasRegisters, Values
from edge_agent.log import Troubles, log
from edge_agent.modbus import Connection, DeviceError
from edge_agent.ramp import Band
from edge_agent.registers import BadValueError
from edge_agent.site import LFAS_POINTS, Facility
from edge_agent.spool import Spool
from edge_agent.status import EnablementStatus
from edge_agent.timekeeping import Timekeeper
from wem_proto.clock import Clock
from wem_proto.edge_pb2 import Enablement, EnablementReport, Record
from wem_proto.market_time import MINUTE_MS, format_time

# Output may still be where AGC left it, when an instruction starts just as enablement ends.
_BAND_LINGERS_MS = 2 * MINUTE_MS
_LAST_TIME_MS = 7_258_118_400_000  # the year 2200
_UNSTORED = "the gateway could not store it; check its disk"


class Conditions(NamedTuple):
    """What the latest poll showed of the plant."""

    why_not_remote: str | None
    auxiliary_kw: int | None  # to add to sent-out power; None until it has been measured


class _Outcome(NamedTuple):
    term: int
    number: int
    period_ms: int | None
    failure: str | None


def rejection(enablement: Enablement, reason: str, time_ms: int) -> Record:
    log.warning("%s LFAS enablement rejected: %s", enablement.facility, reason)
    return _record(enablement, EnablementReport.REJECTED, time_ms, reason)


class Enabler:
    def __init__(
        self,
        code: str,
        facility: Facility,
        max_kw: int,
        connections: Mapping[str, Connection],
        spool: Spool,
        clock: Clock,
        time: Timekeeper,
        troubles: Troubles,
    ) -> None:
        self._name, self._subject, self._max_kw = f"enablement/{code}", f"{code} LFAS", max_kw
        self._spool, self._clock, self._time, self._troubles = spool, clock, time, troubles
        self._registers = LfasRegisters(facility, connections, max_kw, clock)
        # Its term is 0 if there has never been one.
        self._held = Enablement.FromString(spool.vault.items.get(self._name, b""))
        self._unstored: Enablement | None = None
        self._outcome: _Outcome | None = None
        self._reported: _Outcome | None = None
        self._reported_ms = 0
        self._bands_ms: dict[Band, int] = {}

    @property
    def has_work(self) -> bool:
        return bool(self._registers.points or self._held.term)

    def coming(self) -> list[Enablement.Period]:
        """The periods that have not ended."""
        now_ms = self._time.now_ms()
        return [period for period in self._held.periods if period.end_ms > now_ms]

    def receive(self, enablement: Enablement) -> None:
        """Store it and its acknowledgement together, so that neither exists alone."""
        time_ms = self._time.reported_ms()
        if _rank(enablement) == _rank(self._held):
            return
        if why := self._objection(enablement):
            self._spool.save(notices=[rejection(enablement, why, time_ms)])
            return
        notices = [_record(enablement, EnablementReport.RECEIVED, time_ms)]
        if lack := self._lack(enablement):
            notices.append(_record(enablement, EnablementReport.FAILED, time_ms, lack))
        if self._spool.save_or_undo({self._name: enablement.SerializeToString()}, notices):
            self._held = enablement
            log.info("%s: received %d periods of enablement", self._subject, len(self.coming()))
        elif enablement != self._unstored:
            self._unstored = enablement
            failed = _record(enablement, EnablementReport.FAILED, time_ms, _UNSTORED)
            self._spool.save(notices=[failed])

    def band(self) -> Band:
        """How far AGC may have moved the plant from its setpoint."""
        steady_ms, now_ms = self._clock.steady_ms(), self._time.now_ms()
        # From the schedule for the sake of a restart, and from memory since schedules are replaced.
        for period in self._held.periods:
            if period.start_ms <= now_ms < period.end_ms + _BAND_LINGERS_MS:
                left_ms = min(period.end_ms - now_ms, 0) + _BAND_LINGERS_MS
                band = Band(period.up_kw, period.down_kw)
                self._bands_ms[band] = steady_ms + left_ms
        self._bands_ms = {band: t for band, t in self._bands_ms.items() if t > steady_ms}
        return Band(*map(max, zip(Band(), *self._bands_ms, strict=True)))

    async def act(self, conditions: Callable[[], Conditions]) -> None:
        """Bring the registers to what is due now."""
        try:
            found = await self._registers.read()
        except DeviceError as error:
            self._note(self._held, self._in_force(), f"its registers cannot be read: {error}")
            return
        # Chosen after the read, during which a newer schedule or poll may have come.
        held, period, now = self._held, self._in_force(), conditions()
        values, failure = self._due(period, now.auxiliary_kw)
        try:
            if now.why_not_remote:
                if period or self._registers.differences(values, found):
                    failure = now.why_not_remote
            elif not await self._registers.hold(values, found):
                return
        except (DeviceError, BadValueError) as error:
            failure = str(error)
        self._note(held, period, self._lack(held) or failure)

    def status(self) -> EnablementStatus | None:
        """The period in force, else the next."""
        if not (coming := self.coming()):
            return None
        period, outcome, state = coming[0], self._outcome, "received"
        if outcome and outcome[:2] == _rank(self._held):
            if outcome.failure:
                state = f"failed: {outcome.failure}"
            elif outcome.period_ms == period.start_ms:
                state = "applied"
        return {
            "start": format_time(period.start_ms),
            "end": format_time(period.end_ms),
            "up_mw": period.up_kw / 1000,
            "down_mw": period.down_kw / 1000,
            "base_point_mw": period.base_point_kw / 1000,
            "state": state,
        }

    def _objection(self, enablement: Enablement) -> str | None:
        if _rank(enablement) < _rank(self._held):
            return "the site holds a later one"
        edges_ms = (t for period in enablement.periods for t in (period.start_ms, period.end_ms))
        if any(a > b for a, b in pairwise((0, *edges_ms, _LAST_TIME_MS))):
            return "its periods are out of order"
        return None

    def _in_force(self) -> Enablement.Period | None:
        now_ms = self._time.now_ms()
        return next((p for p in self._held.periods if p.start_ms <= now_ms < p.end_ms), None)

    def _missing(self, period: Enablement.Period) -> list[str]:
        needs = zip(LFAS_POINTS, _values(period), strict=True)
        return [name for name, kw in needs if kw and name not in self._registers.points]

    def _lack(self, enablement: Enablement) -> str | None:
        """Of periods yet to start too, so that it is known while there is time to act."""
        now_ms = self._time.now_ms()
        missing = {n for p in enablement.periods if p.end_ms > now_ms for n in self._missing(p)}
        names = ", ".join(name for name in LFAS_POINTS if name in missing)
        return f"the site file has no {names}" if names else None

    def _due(
        self, period: Enablement.Period | None, auxiliary_kw: int | None
    ) -> tuple[Values, str | None]:
        """On the setpoint's basis, and why that falls short if it does."""
        if period is None or self._missing(period):
            return Values(), None
        if auxiliary_kw is None:
            return Values(), "the auxiliary load has not been measured"
        asked = _values(period)
        if asked.base_point_kw:
            asked = asked._replace(base_point_kw=asked.base_point_kw + auxiliary_kw)
        base_kw = min(asked.base_point_kw, self._max_kw)
        up_kw, down_kw = min(asked.up_kw, self._max_kw - base_kw), min(asked.down_kw, self._max_kw)
        due = Values(up_kw, down_kw, base_kw)
        # A portfolio's shares are rounded one by one, so they can pass the limit by a kW.
        return due, "it was cut to fit max_mw" if sum(asked) - sum(due) > 1 else None

    def _note(
        self, held: Enablement, period: Enablement.Period | None, failure: str | None
    ) -> None:
        if failure:
            self._troubles.note(self._subject, failure)
        else:
            self._troubles.clear(self._subject)
        self._outcome = new = _Outcome(*_rank(held), period.start_ms if period else None, failure)
        old, steady_ms = self._reported, self._clock.steady_ms()
        if not held.term or new == old:
            return
        # A failure is told at once. One that comes and goes does not fill the spool.
        if old and old.failure and old[:3] == new[:3] and steady_ms < self._reported_ms + RETRY_MS:
            return
        self._reported, self._reported_ms = new, steady_ms
        state = EnablementReport.FAILED if failure else EnablementReport.APPLIED
        record = _record(held, state, self._time.reported_ms(), failure or "", new.period_ms)
        self._spool.save(notices=[record])
        if not failure:
            log.info("%s: %s", self._subject, "enabled" if period else "not enabled")


def _rank(enablement: Enablement) -> tuple[int, int]:
    return enablement.term, enablement.number


def _values(period: Enablement.Period) -> Values:
    return Values(period.up_kw, period.down_kw, period.base_point_kw)


def _record(
    enablement: Enablement,
    state: "EnablementReport.State.ValueType",
    time_ms: int,
    reason: str = "",
    period_ms: int | None = None,
) -> Record:
    report = EnablementReport(
        term=enablement.term,
        number=enablement.number,
        state=state,
        time_ms=time_ms,
        reason=reason,
        period_ms=period_ms,
    )
    return Record(facility=enablement.facility, enablement_report=report)
