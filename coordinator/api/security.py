"""The Security service."""

from coordinator.api.service import Service


class Security(Service):
    ListSecurity = None
