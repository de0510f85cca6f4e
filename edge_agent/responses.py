"""Reserve response from the log of samples (Dispatch Procedure, steps 8.2 and 8.3)."""

import asyncio
from collections.abc import Sequence
from itertools import pairwise

from edge_agent.recorder import Recorder
from edge_agent.spool import Spool
from edge_agent.summary import MAX_GAP_POLLS
from wem_proto.edge_pb2 import Record, Response, ResponsePeriod
from wem_proto.market_time import DAY_MS, HOUR_MS, INTERVAL_MS, MINUTE_MS, interval_of
from wem_proto.units import divide_rounded

# An older reading says nothing of the output just before the event.
_BASELINE_WITHIN_MS = MINUTE_MS

# A time and terminal kW, which is None for a bad reading.
Readings = Sequence[tuple[int, int | None]]


def baseline_kw(readings: Readings, event_ms: int) -> int | None:
    """G0: the last good reading at or before the event."""
    recent = (kw for t, kw in reversed(readings) if 0 <= event_ms - t <= _BASELINE_WITHIN_MS)
    return next((kw for kw in recent if kw is not None), None)


def response(
    period: ResponsePeriod, interval_ms: int, g0_kw: int | None, readings: Readings, poll_ms: int
) -> Response:
    from_ms, until_ms = _overlap(period, interval_ms)
    covered_ms = area_kw_ms = 0
    for (time_ms, kw), (next_ms, _) in pairwise(readings):
        held_ms = min(next_ms, until_ms) - max(time_ms, from_ms)
        if kw is not None and held_ms > 0 and next_ms - time_ms <= MAX_GAP_POLLS * poll_ms:
            covered_ms += held_ms
            area_kw_ms += kw * held_ms
    result = Response(
        event=period.event,
        start_ms=period.start_ms,
        interval_ms=interval_ms,
        baseline_kw=g0_kw,
        overlap_ms=until_ms - from_ms,
        covered_ms=covered_ms,
    )
    if g0_kw is not None and covered_ms:
        sign = 1 if period.service == ResponsePeriod.SPINNING_RESERVE else -1
        excess_kw_ms = max(0, sign * (area_kw_ms - g0_kw * covered_ms))
        # The procedure divides the MW by the hours. Energy is their product.
        result.energy_kwh = divide_rounded(excess_kw_ms * result.overlap_ms, covered_ms * HOUR_MS)
    return result


def _overlap(period: ResponsePeriod, interval_ms: int) -> tuple[int, int]:
    return max(period.start_ms, interval_ms), min(period.end_ms, interval_ms + INTERVAL_MS)


class Responder:
    """It stores nothing of its own, since the coordinator asks again until it has the answers."""

    def __init__(self, spool: Spool, recorder: Recorder, poll_ms: int) -> None:
        self._spool, self._time, self._poll_ms = spool, recorder.time, poll_ms
        self._owed: dict[tuple[str, int, int], ResponsePeriod] = {}
        self._due = asyncio.Event()
        recorder.on_poll.append(self._look)

    def ask(self, period: ResponsePeriod) -> None:
        known = period.service in (ResponsePeriod.SPINNING_RESERVE, ResponsePeriod.LOAD_REJECTION)
        if known and 0 < period.start_ms < period.end_ms <= period.start_ms + DAY_MS:
            for interval_ms in range(interval_of(period.start_ms), period.end_ms, INTERVAL_MS):
                self._owed[period.facility, period.event, interval_ms] = period
            self._look()

    async def run(self) -> None:
        while await self._due.wait():
            self._due.clear()
            for key in self._over():
                period = self._owed.pop(key)
                answer = await self._answer(period, key[2])
                self._spool.save(notices=[Record(facility=period.facility, response=answer)])

    def _look(self) -> None:
        if self._owed and self._over():
            self._due.set()

    def _over(self) -> list[tuple[str, int, int]]:
        """Those whose last reading has had time to be followed by another."""
        until_ms = self._time.now_ms() - (MAX_GAP_POLLS + 1) * self._poll_ms
        return [
            key for key, period in self._owed.items() if _overlap(period, key[2])[1] <= until_ms
        ]

    async def _answer(self, period: ResponsePeriod, interval_ms: int) -> Response:
        from_ms, until_ms = _overlap(period, interval_ms)
        gap_ms = MAX_GAP_POLLS * self._poll_ms
        before = await self._readings(
            period, period.start_ms - _BASELINE_WITHIN_MS, period.start_ms
        )
        during = await self._readings(period, from_ms - gap_ms, until_ms + gap_ms)
        g0_kw = baseline_kw(before, period.start_ms)
        return response(period, interval_ms, g0_kw, during, self._poll_ms)

    async def _readings(self, period: ResponsePeriod, first_ms: int, last_ms: int) -> Readings:
        found = {
            r.sample.time_ms: r.sample.terminal_kw if r.sample.HasField("terminal_kw") else None
            async for r in self._spool.samples_between(first_ms, last_ms + 1)
            if r.facility == period.facility
        }
        return sorted(found.items())
