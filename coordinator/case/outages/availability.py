from coordinator.case.model import Case
from coordinator.tables.problems import Problems


def check_outages(case: Case, problems: Problems) -> None:
    pass


def with_outages(case: Case) -> Case:
    return case
