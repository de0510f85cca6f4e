"""Which request a reply belongs to. No I/O.

An RTU reply gives its unit, function and length, but not its request, so a late or repeated one
can pass for the next. A unit does answer in order, though. So a request waits while an earlier one
with a reply of the same shape is owed, and a marker, which is a read of another shape, goes first.
Once the marker is answered, whatever was owed has come or never will.
"""

from dataclasses import dataclass
from typing import NamedTuple

READ_HOLDING, READ_INPUT, WRITE = 3, 4, 16
_EXCEPTION_FLAG = 0x80
_LOST_AFTER_SECONDS = 30
_LOST_AFTER_TIMEOUTS = 10


class Ask(NamedTuple):
    """A request, less the words of a write."""

    function: int
    address: int
    size: int

    def looks_like(self, other: "Ask") -> bool:
        """Whether a reply to one could pass for the other's. A write's echo has its address."""
        if self.function == WRITE:
            return self == other
        return self.function == other.function and self.size == other.size

    def mismatch(self, reply: bytes) -> str | None:
        """Why this cannot be the reply, if it cannot."""
        if (function := reply[0] & ~_EXCEPTION_FLAG) != self.function:
            return f"it answered function {function} instead of {self.function}"
        if is_exception(reply):
            return None if len(reply) == 2 else "its exception reply is malformed"
        if function == WRITE:
            echo = self.address.to_bytes(2) + self.size.to_bytes(2)
            return None if reply[1:] == echo else "its echo names other registers"
        if len(reply) < 2 or reply[1] != len(reply) - 2 or reply[1] % 2:
            return "its byte count is wrong"
        if (size := reply[1] // 2) != self.size:
            return f"it gave {size} registers instead of {self.size}"
        return None


def is_exception(reply: bytes) -> bool:
    return reply[0] >= _EXCEPTION_FLAG


@dataclass(slots=True)
class _Owed:
    ask: Ask
    lost_at: float
    # Something that may have been its reply has come.
    perhaps_paid: bool = False


class Ledger:
    """The replies that one RTU unit owes, oldest first. Times are steady, in seconds."""

    def __init__(self, timeout_seconds: float) -> None:
        self._timeout_seconds = timeout_seconds
        self._patience_seconds = max(_LOST_AFTER_SECONDS, _LOST_AFTER_TIMEOUTS * timeout_seconds)
        self._owed: list[_Owed] = []
        self._last_reply = b""
        self._last_ask: Ask | None = None
        self._known_good: dict[tuple[int, int], Ask] = {}
        self._markers_sent = 0

    def sent(self, ask: Ask, now: float) -> None:
        self._owed.append(_Owed(ask, now + self._patience_seconds))

    def heard(self, reply: bytes, now: float) -> bool:
        """Settle what this reply shows to be settled. False if nothing explains it."""
        repeat = reply == self._last_reply
        index = next((i for i, o in enumerate(self._owed) if not o.ask.mismatch(reply)), None)
        if index is None:
            return repeat
        owed = self._owed[index]
        if repeat and owed.ask != self._last_ask:
            # Either the last reply over again, or two requests that have the same answer.
            if index == len(self._owed) - 1:
                owed.lost_at, owed.perhaps_paid = now + self._timeout_seconds, True
            return True
        del self._owed[: index + 1]
        self._last_reply, self._last_ask = reply, owed.ask
        for waiting in self._owed:
            # A unit that is working through a backlog has lost nothing, however far behind it is.
            if not waiting.perhaps_paid:
                waiting.lost_at = now + self._patience_seconds
        return True

    def could_confuse(self, ask: Ask, now: float) -> bool:
        if not self._owed:
            return False
        if any(owed.perhaps_paid and now >= owed.lost_at for owed in self._owed):
            # No other reply followed within a timeout, so that was no repeat.
            self._last_reply = b""
        self._owed = [owed for owed in self._owed if now < owed.lost_at]
        return any(owed.ask.looks_like(ask) for owed in self._owed)

    def succeeded(self, ask: Ask) -> None:
        self._markers_sent = 0
        if ask.function != WRITE:
            self._known_good[ask.function, ask.size] = ask

    def next_marker(self, ask: Ask) -> Ask:
        """A refusal serves as well as a value. Some units ignore what they dislike, so vary it."""
        markers = [good for good in self._known_good.values() if not good.looks_like(ask)][:1]
        if ask.function == WRITE:
            markers.append(ask._replace(function=READ_HOLDING))
        else:
            size = 1 if ask.size == 2 else 2
            markers.append(Ask(ask.function, min(ask.address, 0x10000 - size), size))
        other_table = READ_HOLDING if ask.function == READ_INPUT else READ_INPUT
        markers.append(ask._replace(function=other_table))
        self._markers_sent += 1
        return markers[(self._markers_sent - 1) % len(markers)]
