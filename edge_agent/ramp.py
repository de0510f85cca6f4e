"""What to write to a setpoint register, and when to leave it alone. No I/O."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from edge_agent.registers import Words
from edge_agent.schedule import Rank
from edge_agent.site import Limits
from edge_agent.summary import MAX_GAP_POLLS
from wem_proto.market_time import MINUTE_MS
from wem_proto.units import divide_rounded

# How long a controller may take to show a write, and so the least time between failed writes.
SETTLE_MS = 2000

# The setpoint's registers and its scale factor.
Content = tuple[Words, int]


class Band(NamedTuple):
    """How far from its setpoint AGC may move a plant that is enabled for LFAS."""

    up_kw: int = 0
    down_kw: int = 0


_NO_BAND = Band()


@dataclass(frozen=True)
class Goal:
    rank: Rank
    target_kw: int
    ramp_kw_per_min: int
    release: bool = False
    band: Band = _NO_BAND


@dataclass(frozen=True)
class Ramp:
    # In sixty-thousandths of a kW, so that a slow ramp on a fast poll loses nothing to rounding.
    position: int
    steady_ms: int

    @classmethod
    def start(cls, kw: int, steady_ms: int) -> "Ramp":
        return cls(kw * MINUTE_MS, steady_ms)

    @property
    def kw(self) -> int:
        return divide_rounded(self.position, MINUTE_MS)

    def advance(self, goal: Goal, steady_ms: int, longest_step_ms: int) -> "Ramp":
        """Time lost to a stall is not made up, since that would be a jump."""
        reach = goal.ramp_kw_per_min * min(steady_ms - self.steady_ms, longest_step_ms)
        wanted = goal.target_kw * MINUTE_MS - self.position
        return Ramp(self.position + max(-reach, min(wanted, reach)), steady_ms)


class Pause(Enum):
    """Why nothing is written for now."""

    NO_READING = "there is no good reading of output to ramp from"
    SETTLING = "the register does not show the last setpoint written"
    ALTERED = (
        "the controller stored another value than was written, so writing has stopped until the "
        "next instruction; check its limits, and the type and scale of setpoint_mw"
    )


@dataclass(frozen=True)
class _Write:
    before: Content
    content: Content
    steady_ms: int
    read_back: bool = False
    confirmed: bool = False


class _TripDetector:
    """A trip is a fall of a tenth of the plant's size more than any ramp could explain."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.threshold_kw = limits.max_kw // 10
        self._peak: Ramp | None = None

    def fell(self, measured_kw: int, steady_ms: int) -> bool:
        # The peak sinks at the ramp limit, so a fall spread over several polls counts in full.
        sinking = Goal((0, 0), measured_kw, self._limits.max_ramp_kw_per_min)
        peak = self._peak and self._peak.advance(
            sinking, steady_ms, steady_ms - self._peak.steady_ms
        )
        above_kw = peak.kw - measured_kw if peak else 0
        steady = 0 < above_kw <= self.threshold_kw
        self._peak = peak if steady else Ramp.start(measured_kw, steady_ms)
        return above_kw > self.threshold_kw


class Follower:
    """Each poll calls `next_kw`, then if need be `writing` and `read_back`."""

    def __init__(self, limits: Limits, poll_ms: int) -> None:
        self._max_kw = limits.max_kw
        self._trips = _TripDetector(limits)
        # Since a trip, and until the plant is back at its target.
        self.tripped = False
        self._longest_step_ms = max(MAX_GAP_POLLS * poll_ms, SETTLE_MS)
        self._rank: Rank | None = None
        self._ramp: Ramp | None = None
        self._last_ramp: Ramp | None = None
        self._write: _Write | None = None

    @property
    def confirmed(self) -> bool:
        """Whether the last setpoint written for this goal was seen in the register."""
        return self._write is not None and self._write.confirmed

    def next_kw(
        self,
        goal: Goal,
        found: Content,
        measured_kw: int | None,
        steady_ms: int,
        found_kw: int | None = None,
    ) -> int | Pause:
        """The setpoint for now, given what the register was just found to hold.

        `found_kw` is the value of that, which matters only while AGC may be moving the plant.
        """
        if goal.rank != self._rank:
            self.let_go()
            self._rank = goal.rank
        if (
            measured_kw is not None
            and self._trips.fell(measured_kw, steady_ms)
            and not goal.release
        ):
            setpoint_kw = self._ramp.kw if self._ramp else found_kw
            lowest_kw = None if setpoint_kw is None else setpoint_kw - goal.band.down_kw
            if lowest_kw is None or lowest_kw - measured_kw > self._trips.threshold_kw:
                self.let_go()
                self.tripped = True
        if pause := self._review(found, steady_ms):
            return pause
        self._last_ramp = self._ramp
        if self._ramp is not None:
            goal = self._within_reach(goal, self._ramp.kw, measured_kw)
            self._ramp = self._ramp.advance(goal, steady_ms, self._longest_step_ms)
        elif measured_kw is None:
            return Pause.NO_READING
        else:
            start_kw = self._anchor_kw(goal.band, found_kw, measured_kw)
            self._ramp = Ramp.start(min(max(start_kw, 0), self._max_kw), steady_ms)
        return self._ramp.kw

    def let_go(self) -> None:
        """The plant could be anywhere, so the next step starts from its measured output."""
        self._ramp = self._write = None

    def _anchor_kw(self, band: Band, found_kw: int | None, measured_kw: int) -> int:
        """Starting from an output that AGC has moved would add that movement to the setpoint."""
        if found_kw is None or (self.tripped and measured_kw <= self._max_kw // 20):
            return measured_kw
        slack_kw = self._max_kw // 50
        inside = -band.down_kw - slack_kw <= measured_kw - found_kw <= band.up_kw + slack_kw
        return found_kw if inside else measured_kw

    def _within_reach(self, goal: Goal, setpoint_kw: int, measured_kw: int | None) -> Goal:
        """After a trip the setpoint stays just ahead, so a unit that returns meets no step."""
        lead_kw = max(self._max_kw // 20, goal.ramp_kw_per_min * self._longest_step_ms // MINUTE_MS)
        running = measured_kw is not None and measured_kw > self._max_kw // 20
        lead_kw += goal.band.down_kw if running else 0
        reach_kw = max(setpoint_kw, 0 if measured_kw is None else measured_kw + lead_kw)
        self.tripped &= not (goal.release or (running and setpoint_kw == goal.target_kw))
        return replace(goal, target_kw=min(goal.target_kw, reach_kw)) if self.tripped else goal

    def writing(self, before: Content, content: Content, steady_ms: int) -> None:
        self._write = _Write(before, content, steady_ms)

    def read_back(self, found: Content) -> None:
        if self._write is not None:
            confirmed = found == self._write.content
            self._write = replace(self._write, read_back=True, confirmed=confirmed)

    def stall(self) -> None:
        """The setpoint could not be encoded, so go back to the last that was."""
        self._ramp = self._last_ramp

    def _review(self, found: Content, steady_ms: int) -> Pause | None:
        write = self._write
        if write is None:
            return None
        if found == write.content:
            if not write.confirmed:
                self.read_back(found)
            return None
        if not write.confirmed:
            if steady_ms - write.steady_ms < SETTLE_MS:
                return Pause.SETTLING
            if write.read_back and found != write.before:
                # Restarting from the output on every poll would let a meter's error walk the plant.
                return Pause.ALTERED
        # The write was lost, or someone else has written since.
        self.let_go()
        return None
