"""What a portfolio's owner has been told (Dispatch Procedure, step 5.7)."""

from coordinator.rules.plan_changes import PlanNotice

__all__ = ["PlanFact", "PlanNotice"]

PlanFact = PlanNotice
