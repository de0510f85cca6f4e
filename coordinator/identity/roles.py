"""Who a caller is, and in which roles."""

from enum import StrEnum
from typing import NamedTuple


class Role(StrEnum):
    SITE = "site"
    DISPATCHER = "dispatcher"
    MARKET_OPERATOR = "market_operator"


class Identity(NamedTuple):
    name: str
    roles: frozenset[Role]
    facilities: tuple[str, ...]  # those that a site speaks for
    fingerprint: str
