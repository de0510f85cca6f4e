from coordinator.case.model import Case


def with_enablement(case: Case) -> Case:
    return case
