"""Using both cores for work that releases the GIL."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
_THREADS = 2


def in_order(jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
    """Their results. Only a few are begun ahead of the one awaited, which bounds the memory."""
    begun: deque[Future[T]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for job in jobs:
            begun.append(pool.submit(job))
            if len(begun) > _THREADS:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
