"""The log on standard error: a line for each change of state, never one for each poll."""

import asyncio
import logging
from collections.abc import Iterator

from wem_proto.market_time import format_precise_time

log = logging.getLogger("edge_agent")


class _OneLine(logging.Formatter):
    def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:
        return format_precise_time(int(record.created * 1000))

    def format(self, record: logging.LogRecord) -> str:
        """Text from a peer cannot forge a line or steer a terminal."""
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in super().format(record))


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)


class Troubles:
    """What is wrong with each of several things, logged when it changes."""

    def __init__(self) -> None:
        self._current: dict[str, str] = {}
        self.changed = asyncio.Event()

    def __iter__(self) -> Iterator[str]:
        return (f"{subject}: {trouble}" for subject, trouble in self._current.items())

    def note(self, subject: str, trouble: str) -> None:
        if self._current.get(subject) != trouble:
            self._current[subject] = trouble
            self.changed.set()
            log.warning("%s: %s", subject, trouble)

    def note_first(self, subject: str, trouble: str) -> None:
        """For a symptom, which should not take the place of a cause that is already known."""
        if subject not in self._current:
            self.note(subject, trouble)

    def clear(self, subject: str) -> None:
        if self._current.pop(subject, None) is not None:
            self.changed.set()
            log.info("%s: good again", subject)

    def forget(self, subject: str) -> None:
        self._current.pop(subject, None)
