from typing import NamedTuple


class PlanNotice(NamedTuple):
    number: int


PlanFact = PlanNotice
