"""Who is enrolled, and which certificates work. Part of the state."""

import asyncio
import json
from dataclasses import dataclass, field
from typing import get_args

from coordinator.identity.roles import Identity, Role
from coordinator.store import schema
from coordinator.store.identity_facts import (
    Enrolment,
    Renewal,
    RenewalUsed,
    Revocation,
    RosterFact,
)
from coordinator.store.snapshot import Snapshot


@dataclass
class Admission:
    """A certificate that works."""

    identity: Identity
    # Set when it stops working, which ends the streams that it opened.
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    why_ended: str = ""


class Roster:
    def __init__(self) -> None:
        self.identities: dict[str, Identity] = {}
        self.renewals: dict[str, Identity] = {}  # those not yet used
        self.revoked: dict[str, Identity] = {}
        self.admissions: dict[str, Admission] = {}  # by fingerprint
        self.site_of: dict[str, str] = {}

    def is_renewal(self, identity: Identity) -> bool:
        return self.renewals.get(identity.name) == identity

    def apply(self, fact: RosterFact) -> None:
        name = fact.name
        match fact:
            case Enrolment():
                self._remove(name, f"{name} has been given new credentials in place of these.")
                self.revoked.pop(name, None)
                self.identities[name] = identity = self._admit(_identity_of(fact))
                self.site_of.update(dict.fromkeys(identity.facilities, name))
            case Renewal():
                self._end(self.renewals.get(name), f"{name} has been renewed again.")
                renewed = self.identities[name]._replace(
                    fingerprint=fact.fingerprint, expires_ms=fact.expires_ms
                )
                self.renewals[name] = self._admit(renewed)
            case RenewalUsed():
                self._end(self.identities[name], f"{name} has begun to use renewed credentials.")
                self.identities[name] = self.renewals.pop(name)
            case Revocation():
                self.revoked[name] = self.identities[name]
                self._remove(name, f"{name} has been revoked.")

    def _admit(self, identity: Identity) -> Identity:
        self.admissions[identity.fingerprint] = Admission(identity)
        return identity

    def _end(self, identity: Identity | None, why: str) -> None:
        if identity:
            admission = self.admissions.pop(identity.fingerprint)
            admission.why_ended = why
            admission.ended.set()

    def _remove(self, name: str, why: str) -> None:
        identity = self.identities.pop(name, None)
        self._end(identity, why)
        self._end(self.renewals.pop(name, None), why)
        for facility in identity.facilities if identity else ():
            del self.site_of[facility]


def roster_facts(snapshot: Snapshot) -> list[RosterFact]:
    """In the order that they became known. No batch has two of a name."""
    numbered = [
        (batch, kind(*row))
        for kind in get_args(RosterFact)
        for *row, batch in snapshot.rows(f"SELECT * EXCLUDE row FROM {{{schema.table_name(kind)}}}")
    ]
    return [fact for _, fact in sorted(numbered, key=lambda pair: pair[0])]


def _identity_of(enrolment: Enrolment) -> Identity:
    name, roles, facilities, *rest = enrolment
    return Identity._make(
        [name, frozenset(map(Role, roles.split())), tuple(json.loads(facilities)), *rest]
    )
