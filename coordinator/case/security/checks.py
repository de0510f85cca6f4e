from coordinator.case.model import Case
from coordinator.tables.problems import Problems


def check_security(case: Case, problems: Problems) -> None:
    pass
