"""Which of a run's sequence numbers are in the store."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator


class Ranges:
    """A set of whole numbers, held as runs. Records come out of order, but mostly in runs."""

    def __init__(self) -> None:
        # Alternately the first number of a run and the first after it.
        self._edges: list[int] = []

    def __contains__(self, number: int) -> bool:
        return bisect_right(self._edges, number) % 2 == 1

    def add(self, first: int, last: int) -> None:
        low, high = bisect_left(self._edges, first), bisect_right(self._edges, last + 1)
        self._edges[low:high] = [first] * (low % 2 == 0) + [last + 1] * (high % 2 == 0)


def runs(numbers: Iterable[int]) -> Iterator[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    present = set(numbers)
    firsts = sorted(number for number in present if number - 1 not in present)
    lasts = sorted(number for number in present if number + 1 not in present)
    return zip(firsts, lasts, strict=True)
