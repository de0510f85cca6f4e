"""Which of a series of numbered records have been committed."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator


class Ranges:
    """A set of whole numbers, held as runs. Records come out of order, but mostly in runs."""

    def __init__(self, edges: Iterable[int] = ()) -> None:
        # Alternately the first number of a run and the first after it.
        self.edges = list(edges)

    def __contains__(self, number: int) -> bool:
        return bisect_right(self.edges, number) % 2 == 1

    def add(self, first: int, last: int) -> None:
        low, high = bisect_left(self.edges, first), bisect_right(self.edges, last + 1)
        self.edges[low:high] = [first] * (low % 2 == 0) + [last + 1] * (high % 2 == 0)

    def gaps(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """The first and last of each run of absent numbers, from `first` to `last`."""
        inside = self.edges[bisect_right(self.edges, first) : bisect_right(self.edges, last)]
        edges = [first] * (first not in self) + inside + [last + 1]
        return ((a, b - 1) for a, b in zip(edges[::2], edges[1::2], strict=False) if a < b)


def runs(numbers: Iterable[int]) -> Iterator[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    found: list[tuple[int, int]] = []
    for number in sorted(numbers):
        first = found.pop()[0] if found and number <= found[-1][1] + 1 else number
        found.append((first, number))
    return iter(found)
