"""The facts of participants' submissions."""

from typing import NamedTuple


class Submission(NamedTuple):
    """One offer of a submission, whose pairs are in the same batch."""

    number: int
    facility: str
    interval_ms: int | None
    from_ms: int | None
    after_gate_closure: bool
    reason: str


TradingFact = Submission
