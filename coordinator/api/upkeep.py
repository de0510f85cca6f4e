"""The Upkeep service."""

from coordinator.api.service import Service


class Upkeep(Service):
    pass
