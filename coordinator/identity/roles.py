"""Who a caller is, and in which roles."""

from enum import StrEnum
from typing import NamedTuple


class Role(StrEnum):
    SITE = "site"
    DISPATCHER = "dispatcher"
    MARKET_OPERATOR = "market_operator"
    PARTICIPANT = "participant"
    EXPORT = "export"


OPERATORS = (Role.DISPATCHER, Role.MARKET_OPERATOR)
USERS = (*OPERATORS, Role.PARTICIPANT, Role.EXPORT)


class Identity(NamedTuple):
    name: str
    roles: frozenset[Role]
    facilities: tuple[str, ...]  # those that a site speaks for
    fingerprint: str
    participant: str | None = None  # for whom a user in that role acts
    expires_ms: int | None = None  # of its certificate

    def has(self, *roles: Role) -> bool:
        return not self.roles.isdisjoint(roles)

    def sees(self, participant: str) -> bool:
        """Whether it may know a participant's quantities. Prices take more: see each call."""
        return self.has(*OPERATORS, Role.EXPORT) or participant == self.participant
