"""The facts of sending data to the market operator."""

from typing import NamedTuple


class Exported(NamedTuple):
    """A Trading Day that is over was written out, from the facts up to a batch."""

    trading_day_ms: int
    version: int  # rises when the content changes
    # Of the CSV files alone. Parquet names its writer, whose upgrade must not revise every day.
    content: str
    digest: str  # of the manifest
    as_of: int


class ExportSent(NamedTuple):
    trading_day_ms: int
    version: int


class ExportConfirmed(NamedTuple):
    trading_day_ms: int
    version: int
    digest: str


class DayAheadSent(NamedTuple):
    trading_day_ms: int
    part: str
    digest: str


ExportFact = Exported | ExportSent | ExportConfirmed | DayAheadSent
