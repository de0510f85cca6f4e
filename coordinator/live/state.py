"""What the coordinator keeps at hand. It changes only by applying batches that were committed."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, Self

from coordinator.identity.roles import Identity
from coordinator.live.access.roster import Roster, roster_facts
from coordinator.rules.instructions import Tracked, still_relevant
from coordinator.store import facts, history, receipts
from coordinator.store.identity_facts import RosterFact
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import DAY_MS, HOUR_MS, INTERVAL_MS, MINUTE_MS, interval_of
from wem_proto.ranges import Ranges

# A reading stamped further ahead than this comes from a wrong clock, and is not the present.
_AHEAD_MS = MINUTE_MS
# How far back a reading can be carried along the instructions since.
RECALL_MS = 6 * HOUR_MS


class Reading(NamedTuple):
    time_ms: int
    sent_out_kw: int


def enrolment_of(identity: Identity) -> facts.Enrolment:
    roles = " ".join(sorted(identity.roles))
    return facts.Enrolment(
        identity.name,
        roles,
        json.dumps(identity.facilities),
        identity.fingerprint,
        identity.participant,
        identity.expires_ms,
    )


class State:
    def __init__(self) -> None:
        self.term = 0
        self.roster = Roster()
        self.identities, self.site_of = self.roster.identities, self.roster.site_of
        self.committed: dict[tuple[str, int], Ranges] = defaultdict(Ranges)
        self.readings: dict[str, Reading] = {}
        # A list is replaced and never changed, so what follows from one may be kept with it.
        self.instructions: dict[str, list[Tracked]] = {}
        # For each response period, the intervals that its site has yet to answer for.
        self.unanswered: dict[facts.ResponsePeriod, set[int]] = {}
        self.restrictions: dict[int, facts.Restriction] = {}
        self._restrictions_of: dict[str, dict[int, facts.Restriction]] = {}
        # By the occurrence that raised it, until that clears or the advisory lapses.
        self.advisories: dict[str, facts.Advisory] = {}
        self._occurrences: dict[int, str] = {}  # by number
        self.withdrawn: set[int] = set()
        self.last_restriction = self.last_advisory = 0

    @classmethod
    def recover(cls, snapshot: Snapshot, now_ms: int) -> Self:
        state = cls()
        state.apply([*snapshot.facts(facts.Term), *roster_facts(snapshot)], now_ms)
        if not snapshot.is_empty(facts.Receipt):
            held = snapshot.rows(receipts.MERGED)
            state.apply((facts.Receipt(*row[:-1]) for row in held), now_ms)
        latest = snapshot.rows(
            """SELECT facility, max(time_ms), arg_max(sent_out_kw, time_ms) FROM {sample}
            WHERE sent_out_kw IS NOT NULL AND time_ms BETWEEN $first AND $last GROUP BY facility""",
            first=now_ms - DAY_MS,
            last=now_ms + _AHEAD_MS,
        )
        state.readings = {facility: Reading(*reading) for facility, *reading in latest}
        state.instructions = history.instructions_from(snapshot, now_ms - RECALL_MS, 2**62)
        current: tuple[facts.Fact, ...] = (
            *snapshot.facts(facts.ResponsePeriod),
            *snapshot.facts(facts.Response),
            *snapshot.facts(facts.EventWithdrawn),
            *history.restrictions(snapshot, now_ms),
            *snapshot.facts(facts.Advisory, "until_ms IS NULL OR until_ms > $now", now=now_ms),
            *snapshot.facts(facts.AdvisoryWithdrawn),
        )
        state.apply(current, now_ms)
        last = "SELECT coalesce(max(number), 0) FROM "
        state.last_restriction = snapshot.value(last + "{restriction}")
        state.last_advisory = snapshot.value(last + "{advisory}")
        return state

    def apply(self, committed: Iterable[facts.Fact], now_ms: int) -> None:
        for fact in committed:
            match fact:
                case facts.Sample():
                    self._read(fact, now_ms)
                case facts.Receipt():
                    self.committed[fact.site, fact.run].add(fact.first, fact.last)
                case facts.Instruction():
                    earlier = self.instructions.get(fact.facility, [])
                    self.instructions[fact.facility] = [*earlier, Tracked(fact)]
                case facts.InstructionEvent():
                    self.instructions[fact.facility] = [
                        tracked.after(fact)
                        if tracked.instruction.number == fact.number
                        else tracked
                        for tracked in self.instructions.get(fact.facility, [])
                    ]
                case _ if isinstance(fact, RosterFact):
                    self.roster.apply(fact)
                case facts.Term():
                    self.term = fact.term
                case _:
                    self._note(fact)

    def restrictions_of(self, code: str) -> Iterable[facts.Restriction]:
        return self._restrictions_of.get(code, {}).values()

    def _note(self, fact: facts.Fact) -> None:
        match fact:
            case facts.ResponsePeriod():
                intervals_ms = range(interval_of(fact.start_ms), fact.end_ms, INTERVAL_MS)
                self.unanswered[fact] = set(intervals_ms)
            case facts.Response():
                self._answered(fact)
            case facts.EventWithdrawn():
                self.unanswered = {
                    p: t for p, t in self.unanswered.items() if p.event != fact.event
                }
            case facts.Restriction():
                self.restrictions[fact.number] = fact
                self._restrictions_of.setdefault(fact.facility, {})[fact.number] = fact
                self.last_restriction = max(self.last_restriction, fact.number)
            case facts.Advisory():
                self.advisories[fact.occurrence] = fact
                self._occurrences[fact.number] = fact.occurrence
                self.last_advisory = fact.number
            case facts.AdvisoryWithdrawn(cleared=True):
                occurrence = self._occurrences.pop(fact.number, "")
                if (raised := self.advisories.get(occurrence)) and raised.number == fact.number:
                    del self.advisories[occurrence]
            case facts.AdvisoryWithdrawn():
                self.withdrawn.add(fact.number)

    def forget_ended(self, now_ms: int) -> None:
        def lasting(until_ms: int | None) -> bool:
            return until_ms is None or until_ms > now_ms

        for code, issued in self.instructions.items():
            if issued and issued[0].instruction.start_ms < now_ms - RECALL_MS:
                self.instructions[code] = still_relevant(issued, now_ms - RECALL_MS)
        self.restrictions = {n: r for n, r in self.restrictions.items() if lasting(r.until_ms)}
        self._restrictions_of = {
            code: {n: r for n, r in own.items() if n in self.restrictions}
            for code, own in self._restrictions_of.items()
        }
        self.advisories = {key: a for key, a in self.advisories.items() if lasting(a.until_ms)}
        self.unanswered = {p: t for p, t in self.unanswered.items() if p.facility in self.site_of}
        self._occurrences = {advisory.number: key for key, advisory in self.advisories.items()}
        self.withdrawn.intersection_update(self._occurrences)

    def advisories_in_force(self, now_ms: int) -> list[facts.Advisory]:
        """Those for times yet to come too."""
        return [
            advisory
            for advisory in self.advisories.values()
            if advisory.number not in self.withdrawn
            and (advisory.until_ms is None or advisory.until_ms > now_ms)
        ]

    def tracked(self, facility: str, number: int) -> Tracked | None:
        """None once it is too old to matter to dispatch."""
        recent = reversed(self.instructions.get(facility, []))
        return next((tracked for tracked in recent if tracked.instruction.number == number), None)

    def _read(self, sample: facts.Sample, now_ms: int) -> None:
        latest = self.readings.get(sample.facility)
        newer = latest is None or sample.time_ms > latest.time_ms
        if newer and sample.sent_out_kw is not None and sample.time_ms <= now_ms + _AHEAD_MS:
            self.readings[sample.facility] = Reading(sample.time_ms, sample.sent_out_kw)

    def _answered(self, response: facts.Response) -> None:
        for period, intervals_ms in list(self.unanswered.items()):
            if (period.event, period.facility, period.start_ms) == response[:3]:
                intervals_ms.discard(response.interval_ms)
                if not intervals_ms:
                    del self.unanswered[period]
