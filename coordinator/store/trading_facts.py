"""The facts of participants' submissions."""

from typing import NamedTuple


class Submission(NamedTuple):
    """A receipt. The offers that it changed are in the same batch, which names the author."""

    number: int
    kind: str  # submission, withdrawal or load
    participant: str | None  # None if the market operator made it
    received_ms: int  # the time by which gate closure was judged
    reason: str | None


class LateChange(NamedTuple):
    """The flag for surveillance: a submission changed an offer after its gate had closed."""

    submission: int
    facility: str
    interval_ms: int
    ground: str
    advisory: int | None  # the one that it helped with
    before_kw: int  # the facility's MW in the BMO
    after_kw: int


TradingFact = Submission | LateChange
