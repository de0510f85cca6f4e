"""The facts of looking after the store."""

from typing import NamedTuple


class SamplesExpired(NamedTuple):
    before_ms: int


UpkeepFact = SamplesExpired
