"""Whose facility is whose. One may change hands, so that depends on the time."""

from collections import defaultdict
from collections.abc import Iterable

from coordinator.case import layouts
from coordinator.identity.roles import Identity, Role
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from wem_proto.errors import InputError


class Holdings:
    """One participant's facilities, or with None everyone's."""

    def __init__(self, snapshot: Snapshot, participant: str | None) -> None:
        self.participant = participant
        self._owners: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for code, from_ms, owner in snapshot.table(layouts.FACILITIES).rows(
            "facility", "from_ms", "participant"
        ):
            self._owners[code].append((from_ms or 0, owner))
        # Those held at any time.
        self.codes = [
            code
            for code, owners in self._owners.items()
            if participant is None or any(owner == participant for _, owner in owners)
        ]

    @classmethod
    def for_offers(cls, snapshot: Snapshot, user: Identity) -> "Holdings":
        """Offers have prices, so no role but the market operator's widens a participant's view."""
        return cls(snapshot, None if user.has(Role.MARKET_OPERATOR) else user.participant or "")

    @classmethod
    def for_quantities(cls, snapshot: Snapshot, user: Identity) -> "Holdings":
        everyone = user.has(Role.MARKET_OPERATOR, Role.DISPATCHER, Role.EXPORT)
        return cls(snapshot, None if everyone else user.participant or "")

    def holds(self, code: str, time_ms: int) -> bool:
        """Until a facility takes effect it is its first owner's."""
        if not (owners := self._owners.get(code)):
            return False
        begun = (owner for from_ms, owner in reversed(owners) if from_ms <= time_ms)
        return self.participant in (None, next(begun, owners[0][1]))

    def changes_ms(self, code: str) -> Iterable[int]:
        return (from_ms for from_ms, _ in self._owners[code])

    def chosen(self, code: str) -> list[str]:
        """The one named, or with no name all."""
        if code and code not in self.codes:
            text = self.absence(code)
            raise InputError(text if self.participant else text[0].upper() + text[1:])
        return [code] if code else self.codes

    def absence(self, code: str) -> str:
        """To a participant, another's facility is one that does not exist."""
        if code in self.codes:
            return f"{code} is not {self.participant}'s at that time"
        lacks = f"{self.participant} has" if self.participant else "there is"
        hint = suggestion(code, self.codes) or "; `wem facilities` lists them"
        return f"{lacks} no facility {quoted(code)}{hint}"
