"""A facility's instructions: which are accepted, which is in force, and what to report. No I/O."""

import json
from dataclasses import dataclass, replace
from functools import partial

from edge_agent.site import Limits
from wem_proto.edge_pb2 import Instruction, InstructionReport
from wem_proto.market_time import format_time
from wem_proto.units import format_mw

# Past instructions are remembered so that a repeat gets the answer that it got the first time.
_HISTORY = 100
LOCAL_CONTROL = "the plant is under local control"

# The term and number, which order a facility's instructions.
Rank = tuple[int, int]


@dataclass(frozen=True)
class Entry:
    """An instruction and what became of it. It is rejected or received, and then applied."""

    instruction: Instruction
    received_ms: int
    rejection: str | None = None
    capability_kw: int | None = None
    capability_ramp_kw_per_min: int | None = None
    applied_ms: int | None = None
    # When local control first kept the plant from it, and the output then.
    held_ms: int | None = None
    held_kw: int | None = None

    @classmethod
    def loads(cls, saved: bytes) -> "Entry":
        fields = json.loads(saved)
        return cls(Instruction.FromString(bytes.fromhex(fields.pop("instruction"))), **fields)

    def dumps(self) -> bytes:
        wire = self.instruction.SerializeToString().hex()
        return json.dumps({**vars(self), "instruction": wire}).encode()

    @property
    def rank(self) -> Rank:
        return self.instruction.term, self.instruction.number

    def applied(self, time_ms: int) -> "Entry":
        return replace(self, applied_ms=time_ms)

    def held(self, time_ms: int, output_kw: int | None) -> "Entry":
        return replace(self, held_ms=time_ms, held_kw=max(0, output_kw or 0))

    def reports(self) -> list[InstructionReport]:
        """Every state that it has reached, in order."""
        report = partial(
            InstructionReport,
            term=self.instruction.term,
            number=self.instruction.number,
            time_ms=self.received_ms,
        )
        if self.rejection is not None:
            return [report(state=InstructionReport.REJECTED, reason=self.rejection)]
        cannot = partial(report, state=InstructionReport.CANNOT_COMPLY)
        later = []
        if self.held_ms is not None:
            later.append(
                cannot(time_ms=self.held_ms, reason=LOCAL_CONTROL, capability_kw=self.held_kw)
            )
        if shortfall := self._shortfall():
            ramp = self.capability_ramp_kw_per_min
            later.append(
                cannot(
                    reason=shortfall,
                    capability_kw=self.capability_kw,
                    capability_ramp_kw_per_min=ramp,
                )
            )
        elif self.applied_ms is not None:
            later.append(report(state=InstructionReport.APPLIED, time_ms=self.applied_ms))
        return [report(state=InstructionReport.RECEIVED), *sorted(later, key=lambda r: r.time_ms)]

    def _shortfall(self) -> str:
        limits = ((self.capability_kw, "MW"), (self.capability_ramp_kw_per_min, "MW/min"))
        passed = [f"{format_mw(limit)} {unit}" for limit, unit in limits if limit is not None]
        return f"the site's limit is {' and '.join(passed)}" if passed else ""


def target_kw(instruction: Instruction, limits: Limits) -> int:
    """As far towards the target as the site allows."""
    if instruction.release:
        return limits.max_kw
    return min(max(instruction.target_kw, 0), limits.max_kw)


def ramp_kw_per_min(instruction: Instruction, limits: Limits) -> int:
    if not instruction.HasField("ramp_kw_per_min"):
        return limits.max_ramp_kw_per_min
    return min(instruction.ramp_kw_per_min, limits.max_ramp_kw_per_min)


class Schedule:
    """Judging and keeping are separate steps, so that an entry can be stored between them."""

    def __init__(self) -> None:
        self._newest_first: list[Entry] = []

    def find(self, rank: Rank) -> Entry | None:
        return next((entry for entry in self._newest_first if entry.rank == rank), None)

    def in_force(self, now_ms: int) -> Entry | None:
        """One that was applied has started, even if the clock has since gone back."""
        for entry in self._newest_first:
            started = entry.instruction.start_ms <= now_ms or entry.applied_ms is not None
            if started and entry.rejection is None:
                return entry
        return None

    def judge(self, instruction: Instruction, now_ms: int, limits: Limits) -> Entry:
        """What is to become of an instruction that is new to the site."""
        if rejection := self._rejection(instruction, now_ms):
            return Entry(instruction, now_ms, rejection)
        target, ramp = target_kw(instruction, limits), limits.max_ramp_kw_per_min
        within_reach = instruction.release or target == instruction.target_kw
        return Entry(
            instruction,
            now_ms,
            capability_kw=None if within_reach else target,
            capability_ramp_kw_per_min=ramp if instruction.ramp_kw_per_min > ramp else None,
        )

    def keep(self, entry: Entry) -> None:
        others = [other for other in self._newest_first if other.rank != entry.rank]
        self._newest_first = sorted([entry, *others], key=lambda e: e.rank, reverse=True)

    def forget_old(self) -> list[Entry]:
        """Drop and return entries from long before the last that was applied."""
        for index, entry in enumerate(self._newest_first):
            if entry.applied_ms is not None:
                old = self._newest_first[index + 1 + _HISTORY :]
                del self._newest_first[index + 1 + _HISTORY :]
                return old
        return []

    def _rejection(self, instruction: Instruction, now_ms: int) -> str | None:
        if instruction.HasField("deadline_ms") and now_ms > instruction.deadline_ms:
            return f"it arrived after its deadline, at {format_time(now_ms)} by the site's clock"
        if instruction.HasField("ramp_kw_per_min") and instruction.ramp_kw_per_min == 0:
            return "its ramp rate is zero"
        rival = self.in_force(max(now_ms, instruction.start_ms))
        if rival and rival.rank > (instruction.term, instruction.number):
            return f"it is superseded by instruction {rival.instruction.number}"
        return None
