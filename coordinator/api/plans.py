"""The Plans service."""

from coordinator.api.service import Service


class Plans(Service):
    ListPlans = None
