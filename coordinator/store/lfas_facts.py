"""What sites were told of their LFAS enablement, and what they answered."""

from typing import NamedTuple


class EnablementSent(NamedTuple):
    """A meter's whole schedule from then on, which replaces those before it."""

    facility: str
    term: int
    number: int
    site: str
    periods: str  # JSON: [start_ms, end_ms, up_kw, down_kw, base_point_kw] for each
    until_ms: int | None  # the end of the last
    understood: bool  # false if the agent is of a release that knows no enablement


class EnablementReport(NamedTuple):
    facility: str
    term: int
    number: int
    state: str  # received, applied, failed or rejected
    time_ms: int
    period_ms: int | None  # the start of the period applied; None for the zeros outside them
    reason: str


LfasFact = EnablementSent | EnablementReport
