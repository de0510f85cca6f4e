"""Frequency excursions. No I/O."""

from typing import NamedTuple

from edge_agent.summary import MAX_GAP_POLLS
from wem_proto.edge_pb2 import Excursion

_NOMINAL_MILLIHERTZ = 50_000
_START_MILLIHERTZ = 200
_CALM_MILLIHERTZ = 150
_CALM_MS = 30_000


class Open(NamedTuple):
    """An excursion that has yet to end."""

    start_ms: int
    extreme_millihertz: int
    last_ms: int
    calm_since_ms: int | None = None


def add_frequency(
    current: Open | None, time_ms: int, millihertz: int | None, poll_ms: int
) -> tuple[Open | None, list[Excursion]]:
    """The state after a reading (None if it is bad), and the excursions that it ends or starts."""
    if millihertz is None:
        # Nobody knows whether it was calm, so the count starts again.
        return current and current._replace(calm_since_ms=None), []
    error = millihertz - _NOMINAL_MILLIHERTZ
    news = []
    if current is not None:
        furthest = current.extreme_millihertz - _NOMINAL_MILLIHERTZ
        calm_ms = current.calm_since_ms
        if abs(error) > _CALM_MILLIHERTZ:
            calm_ms = None
        elif calm_ms is None or not 0 <= time_ms - current.last_ms <= MAX_GAP_POLLS * poll_ms:
            calm_ms = time_ms
        crossed = abs(error) > _START_MILLIHERTZ and error * furthest < 0
        if not crossed and (calm_ms is None or time_ms - calm_ms < _CALM_MS):
            extreme = _NOMINAL_MILLIHERTZ + max(error, furthest, key=abs)
            return Open(current.start_ms, extreme, time_ms, calm_ms), []
        extreme = current.extreme_millihertz
        news.append(
            Excursion(start_ms=current.start_ms, end_ms=time_ms, extreme_millihertz=extreme)
        )
    if abs(error) <= _START_MILLIHERTZ:
        return None, news
    started = Excursion(start_ms=time_ms, extreme_millihertz=millihertz)
    return Open(time_ms, millihertz, time_ms), [*news, started]
