"""Choosing which units run, so that together they can give a total exactly."""

from collections.abc import Sequence
from typing import NamedTuple

# Many units that each run at one fixed output make this a knapsack problem, so it needs a bound.
MOST_RANGES = 128


class Range(NamedTuple):
    low_kw: int
    high_kw: int

    def nearest(self, kw: int) -> int:
        return min(max(kw, self.low_kw), self.high_kw)


class Commitment:
    """Each unit takes the first of its ranges that still lets the rest make up the total."""

    def __init__(self, choices: Sequence[Sequence[Range]]) -> None:
        self._choices = choices
        # What the units from each place onwards can give together.
        self._totals = [[Range(0, 0)]]
        for ranges in reversed(choices):
            self._totals.insert(0, _sums(ranges, self._totals[0]))

    def nearest(self, total_kw: int) -> list[int]:
        """The total if it can be given. If not, the closest on each side, the closer first."""
        possible = {each.nearest(total_kw) for each in self._totals[0]}
        below = sorted(kw for kw in possible if kw <= total_kw)[-1:]
        above = sorted(kw for kw in possible if kw >= total_kw)[:1]
        return sorted({*below, *above}, key=lambda kw: (abs(kw - total_kw), kw))

    def ranges(self, total_kw: int) -> list[Range]:
        """For a total that `nearest` gave."""
        chosen, least_kw, most_kw = [], total_kw, total_kw  # what is left for the rest
        for ranges, rest in zip(self._choices, self._totals[1:], strict=True):
            taken = next(
                own
                for own in ranges
                for low_kw, high_kw in rest
                if least_kw - own.high_kw <= high_kw and low_kw <= most_kw - own.low_kw
            )
            chosen.append(taken)
            least_kw, most_kw = least_kw - taken.high_kw, most_kw - taken.low_kw
        return chosen


def _sums(ranges: Sequence[Range], others: Sequence[Range]) -> list[Range]:
    joined: list[Range] = []
    for low_kw, high_kw in sorted((a + c, b + d) for a, b in ranges for c, d in others):
        if joined and low_kw <= joined[-1].high_kw + 1:
            joined[-1] = Range(joined[-1].low_kw, max(high_kw, joined[-1].high_kw))
        else:
            joined.append(Range(low_kw, high_kw))
    # Thinned evenly, so that a total near any target is left.
    return joined if len(joined) <= MOST_RANGES else [*joined[:-1:2], joined[-1]]
