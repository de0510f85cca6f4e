"""Market time on site. It never comes from the gateway's time of day once better is known.

The agent counts on the steady clock from the coordinator's time, so a step of the system clock
changes nothing. After a reboot it must guess until it reaches the coordinator. What it recorded
meanwhile is then confirmed, or moved to the right time.
"""

import json
from dataclasses import asdict, dataclass

from edge_agent.spool import Correction
from wem_proto.clock import Clock

# A guess that proves this close is left as it is.
TOLERANCE_MS = 1000


@dataclass
class _Guess:
    first: int  # the position of the first sample stamped by a guess
    first_since_boot: int


class Timekeeper:
    def __init__(self, clock: Clock, saved: bytes | None, next_position: int) -> None:
        self._clock = clock
        self._origin = clock.origin()
        state = json.loads(saved or b"{}")
        guess = _Guess(**state["guess"]) if state.get("guess") else None
        if state.get("origin") == self._origin:
            self._anchor_ms: int = state["anchor_ms"]
            self._guess = guess
        else:
            # However wrong the time of day is, it is not earlier than when the agent last ran.
            self._anchor_ms = max(clock.now_ms(), state.get("last_ms", 0)) - clock.steady_ms()
            self._guess = _Guess(guess.first if guess else next_position, next_position)

    @property
    def sure(self) -> bool:
        return self._guess is None

    def at(self, steady_ms: int) -> int:
        return steady_ms + self._anchor_ms

    def now_ms(self) -> int:
        return self.at(self._clock.steady_ms())

    def reported_ms(self) -> int:
        """The time for a report, in which 0 means that the site was not sure of it."""
        return self.now_ms() if self.sure else 0

    def offset_ms(self) -> int:
        """The gateway's time of day less the market's."""
        return self._clock.now_ms() - self.now_ms()

    def dumps(self) -> bytes:
        guess = self._guess and asdict(self._guess)
        state = {"origin": self._origin, "anchor_ms": self._anchor_ms, "guess": guess}
        return json.dumps({**state, "last_ms": self.now_ms()}).encode()

    def observe(self, market_ms: int, asked_steady_ms: int) -> int:
        """Take in the coordinator's answer, and return how far that moved the time.

        It was given at some moment since the question, which bounds the present on both sides. A
        time within those bounds stays as it is, so a slow link cannot unsettle a good clock.
        """
        steady_ms = self._clock.steady_ms()
        now_ms = self.at(steady_ms)
        shift_ms = min(max(now_ms, market_ms), market_ms + steady_ms - asked_steady_ms) - now_ms
        self._anchor_ms += shift_ms
        return shift_ms

    def confirm(self, shift_ms: int, last_position: int) -> list[Correction]:
        """Ends a guess, which `observe` has just moved this far. Gives what its samples need."""
        guess, self._guess = self._guess, None
        if guess is None:
            return []
        corrections = [Correction(guess.first, guess.first_since_boot - 1, None)]
        if abs(shift_ms) > TOLERANCE_MS:
            corrections.append(Correction(guess.first_since_boot, last_position, shift_ms))
        return [each for each in corrections if each.first <= each.last]
