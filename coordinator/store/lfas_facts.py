from typing import NamedTuple


class EnablementReport(NamedTuple):
    number: int


LfasFact = EnablementReport
