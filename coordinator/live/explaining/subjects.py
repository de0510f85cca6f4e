"""Finding the result that is to be explained, and who may know what of it."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from coordinator.case.model import Case
from coordinator.identity.roles import Identity, Role
from coordinator.live.auditing import replaying
from coordinator.live.auditing.differences import Row
from coordinator.live.auditing.replaying import StoredRows
from coordinator.live.explaining.wording import when
from coordinator.live.lookup import facility_named
from coordinator.rules.standing import Facility, Registry
from coordinator.store.facts import Settled
from coordinator.store.outturn import Outturn
from coordinator.store.schema import SETTLEMENT
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout
from wem_proto.errors import InputError, WemError
from wem_proto.market_time import INTERVAL_MS

T = TypeVar("T")


class Question(NamedTuple):
    user: Identity
    interval_ms: int
    version: int | None  # None for the latest
    code: str
    now_ms: int

    def sees(self, facility: Facility) -> bool:
        return self.user.sees(facility.participant)

    def sees_prices(self, facility: Facility) -> bool:
        return self.user.has(Role.MARKET_OPERATOR) or facility.participant == self.user.participant

    def facility(self, registry: Registry) -> Facility:
        """By who owned it in that interval. A portfolio stands for any of its units."""
        return registry.balancing_of(facility_named(registry, self.code, self.user))

    def among(self, versions: Sequence[T], what: str) -> T:
        if self.version is not None and not 1 <= self.version <= len(versions):
            has = "only version 1" if len(versions) == 1 else f"versions 1 to {len(versions)}"
            raise InputError(f"The {what} for {when(self.interval_ms)} has {has}.")
        return versions[-1 if self.version is None else self.version - 1]


def require_agreement(agrees: bool) -> None:
    if not agrees:
        raise WemError(
            "The stored result does not follow from the stored facts, so it cannot be explained. "
            "A market operator can find where with `wem verify`."
        )


class Settlement:
    """One version of an interval's settlement, and its inputs as they were then known."""

    def __init__(self, snapshot: Snapshot, batch: int, fact: Settled, versions: int) -> None:
        self.fact, self.versions, self._batch = fact, versions, batch
        t = fact.interval_ms
        self.then = snapshot.earlier(fact.as_of)
        self.outturn = Outturn(self.then, t, t + INTERVAL_MS, fact.judged_ms)
        require_agreement(self.outturn.complete(t))
        self.case: Case = self.outturn.submitted.with_tables(*self.outturn.inputs([t]))
        self.registry = self.case.registry_at(t)
        self._stored = StoredRows(snapshot, SETTLEMENT, t, t + 1)
        for layout in filter(self.case.has, SETTLEMENT):
            require_agreement(self.stored(layout) == list(self.case[layout].in_key_order().rows()))

    @classmethod
    def asked(cls, snapshot: Snapshot, question: Question) -> "Settlement | None":
        t = question.interval_ms
        versions = replaying.settled_versions(snapshot, t, t + 1)
        if not versions:
            return None
        return cls(snapshot, *question.among(versions, "settlement"), len(versions))

    def stored(self, layout: Layout) -> list[Row]:
        return self._stored.of(layout, self._batch, self.fact.interval_ms)

    def stored_row(self, layout: Layout, name: str | None = None) -> Row:
        rows = [row for row in self.stored(layout) if name is None or row[1] == name]
        require_agreement(len(rows) == 1)
        return rows[0]
