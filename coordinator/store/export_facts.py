"""The facts of sending settlement data to the market operator."""

from typing import NamedTuple


class Exported(NamedTuple):
    trading_day_ms: int
    digest: str


ExportFact = Exported
