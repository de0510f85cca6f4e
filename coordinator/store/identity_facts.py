"""The facts of who may connect."""

from typing import NamedTuple


class Enrolment(NamedTuple):
    """The latest for a name is the one that counts."""

    name: str
    roles: str  # separated by spaces
    facilities: str  # a JSON list: those that a site speaks for
    fingerprint: str
    participant: str | None = None  # for whom a user in that role acts


IdentityFact = Enrolment
