"""Which offer is in force for a facility in an interval."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from wem_proto.market_time import INTERVAL_MS


class Pair(NamedTuple):
    price_cents: int
    quantity_kw: int


class OfferKey(NamedTuple):
    interval_ms: int | None  # None for a standing offer
    facility: str
    from_ms: int | None


class OfferBook:
    def __init__(self, rows: Iterable[tuple[int | None, str, int, int, int | None]]) -> None:
        """From rows in the order of the columns of an offers table."""
        self._pairs: dict[OfferKey, list[Pair]] = defaultdict(list)
        for interval_ms, code, price_cents, quantity_kw, from_ms in rows:
            self._pairs[OfferKey(interval_ms, code, from_ms)].append(Pair(price_cents, quantity_kw))
        self._standing: dict[str, list[OfferKey]] = defaultdict(list)
        self._changes_ms: dict[str, set[int]] = defaultdict(set)
        for key in sorted(self._pairs, key=_start_ms):
            if key.interval_ms is None:
                self._standing[key.facility].append(key)
                self._changes_ms[key.facility].add(_start_ms(key))
            else:
                self._changes_ms[key.facility] |= {key.interval_ms, key.interval_ms + INTERVAL_MS}

    def in_force(self, code: str, interval_ms: int) -> OfferKey | None:
        """The interval's own offer, or else the standing one."""
        if (own := OfferKey(interval_ms, code, None)) in self._pairs:
            return own
        begun = bisect_right(self._standing[code], interval_ms, key=_start_ms)
        return self._standing[code][begun - 1] if begun else None

    def pairs(self, code: str, interval_ms: int) -> list[Pair]:
        """Cheapest first, so that offers that clear alike compare equal."""
        key = self.in_force(code, interval_ms)
        return sorted(self._pairs[key]) if key else []

    def changes_ms(self, code: str) -> set[int]:
        """The times at which another of the facility's offers may come into force."""
        return self._changes_ms[code]


def _start_ms(key: OfferKey) -> int:
    return key.from_ms or 0
