"""The constraints in force in each interval of a span."""

import numpy as np

from coordinator.case.security.layouts import CONSTRAINTS
from coordinator.case.span import Span
from coordinator.rules.security.sums import Sums
from coordinator.rules.standing import UNITY_PPM
from core_ext import NONE, Ints

_AT_ONCE = 2000  # constraints, which bounds the memory that their terms take


class InForce:
    """An element for each constraint in each interval, by interval and then by name."""

    def __init__(self, span: Span) -> None:
        case, intervals_ms = span.case, span.intervals_ms
        own = case.between(CONSTRAINTS, intervals_ms[0], intervals_ms[-1] + 1)
        terms = case.between(CONSTRAINTS, NONE, NONE + 1).followed_by(own).compacted()
        starts = terms.run_starts(*CONSTRAINTS.key)
        heads = terms.take(starts)
        self.names = sorted(terms.names["label"])

        standing = heads["interval_ms"] == NONE
        from_ms = np.where(standing, heads["starts_ms"], heads["interval_ms"])
        until_ms = np.where(standing, heads["ends_ms"], heads["interval_ms"] + 1)
        first = np.searchsorted(intervals_ms, from_ms)
        last = np.where(
            until_ms == NONE, len(intervals_ms), np.searchsorted(intervals_ms, until_ms)
        )
        head, row = np.repeat(np.arange(len(heads)), last - first), _runs(first, last - first)
        label = heads.places("label", self.names)[head]
        # Of two with one name the first is kept, and that is the interval's own.
        order = np.lexsort([standing[head], label, row])
        kept = order[np.diff((row * len(self.names) + label)[order], prepend=-1) != 0]
        self.row, self.label, self.limit_kw = row[kept], label[kept], heads["limit_kw"][head[kept]]

        self._first = np.searchsorted(self.row, np.arange(len(intervals_ms) + 1))
        self._starts = starts[head[kept]]
        self._counts = np.diff(starts, append=len(terms))[head[kept]]
        self._facilities = len(span.registry.balancing)
        self._facility = terms.places("facility", span.registry.balancing_codes)
        # A standing constraint may name a facility that is not yet in the market.
        self._coefficient_ppm = terms["coefficient_ppm"] * (self._facility >= 0)

    def __len__(self) -> int:
        return len(self.row)

    def of_row(self, row: int) -> slice:
        return slice(self._first[row], self._first[row + 1])

    def matrix_ppm(self, some: slice) -> Ints:
        """Constraint x facility."""
        counts = self._counts[some]
        terms = _runs(self._starts[some], counts)
        matrix = np.zeros((len(counts), self._facilities + 1), np.int64)  # the last is for -1
        down = np.repeat(np.arange(len(counts)), counts)
        matrix[down, self._facility[terms]] = self._coefficient_ppm[terms]
        return matrix[:, :-1]

    def values_kw(self, target_kw: Ints) -> Ints:
        """From a grid of interval x facility."""
        values_kw = np.zeros(len(self), np.int64)
        whole, rest_ppm = np.divmod(self._coefficient_ppm, UNITY_PPM)
        for first in range(0, len(self), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            counts = self._counts[some]
            terms, starts = _runs(self._starts[some], counts), np.cumsum(counts) - counts
            kw = target_kw[np.repeat(self.row[some], counts), self._facility[terms]]
            sums = (np.add.reduceat(part[terms] * kw, starts) for part in (whole, rest_ppm))
            values_kw[some] = Sums(*sums).rounded_kw()
        return values_kw


def _runs(starts: Ints, counts: Ints) -> Ints:
    """So many numbers from each start, end to end."""
    offsets: Ints = np.repeat(starts - counts.cumsum() + counts, counts)
    return offsets + np.arange(len(offsets))
