"""The facts of who may connect. A certificate's times are by the real clock, as TLS checks them."""

from typing import NamedTuple


class Enrolment(NamedTuple):
    """It takes the place of all earlier facts about the name."""

    name: str
    roles: str  # separated by spaces
    facilities: str  # a JSON list: those that a site speaks for
    fingerprint: str
    participant: str | None = None  # for whom a user in that role acts
    expires_ms: int | None = None


class Renewal(NamedTuple):
    """A second certificate, which works beside the first until it is used."""

    name: str
    fingerprint: str
    expires_ms: int


class RenewalUsed(NamedTuple):
    name: str
    fingerprint: str


class Revocation(NamedTuple):
    name: str
    reason: str


class Reapplied(NamedTuple):
    """A record that was set aside has been applied, in this batch."""

    site: str
    run: int
    sequence: int


RosterFact = Enrolment | Renewal | RenewalUsed | Revocation
IdentityFact = RosterFact | Reapplied
