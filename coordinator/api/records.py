"""The Records service."""

from coordinator.api.service import Service


class Records(Service):
    ListRecords = None
