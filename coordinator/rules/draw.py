"""The daily random numbers that break ties (Balancing Market Forecast Procedure, step 2.8)."""

import hashlib
from collections.abc import Sequence

import numpy as np

from core_ext import Ints
from wem_proto.market_time import trading_date


def ranks(numbers: Ints) -> Ints:
    """The place of each number among the others, from 0 for the lowest."""
    return np.argsort(np.argsort(numbers, kind="stable"), kind="stable").astype(np.int64)


def seeded_ranks(seed: int, trading_day_ms: int, codes: Sequence[str]) -> Ints:
    """A draw that depends on the seed, the day and each facility's code, and on nothing else."""
    day = trading_date(trading_day_ms).isoformat()
    digests = [hashlib.sha256(f"{seed}/{day}/{code}".encode()).hexdigest() for code in codes]
    return ranks(np.array(digests))
