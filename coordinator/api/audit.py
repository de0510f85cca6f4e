"""The Audit service."""

from coordinator.api.service import Service


class Audit(Service):
    pass
