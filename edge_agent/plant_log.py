"""The simulated plants' own record of each reading served and each setpoint written."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from edge_agent.plants import Plant
from edge_agent.registers import Words
from wem_proto.clock import Clock
from wem_proto.errors import InputError

# The input registers that give a reading's number, by which it can be found wherever it ends up.
READING_NUMBER = 8


class PlantLog:
    def __init__(self, file: BinaryIO, clock: Clock) -> None:
        self._file, self._clock = file, clock
        self._served: Counter[str] = Counter()

    def reading(self, name: str, plant: Plant) -> Words:
        """Gives its number, as a uint32."""
        self._served[name] += 1
        number = self._served[name]
        self._add(name, "reading", plant.sent_out_mw, number=number)
        return divmod(number % 2**32, 2**16)

    def setpoint(self, name: str, plant: Plant) -> None:
        self._add(name, "setpoint", plant.setpoint_mw)

    def _add(self, name: str, event: str, mw: float, **more: int) -> None:
        times = {"time_ms": self._clock.now_ms(), "real_ms": time.time_ns() // 1_000_000}
        line = {"plant": name, "event": event, "kw": round(mw * 1000), **more, **times}
        self._file.write(f"{json.dumps(line)}\n".encode())


@contextmanager
def open_log(path: Path, clock: Clock) -> Iterator[PlantLog]:
    """Unbuffered, so that each line is in the file before its request is answered."""
    try:
        file = path.open("xb", buffering=0)
    except OSError as error:
        raise InputError(f"--log: cannot create {path}: {error.strerror}.") from error
    with file:
        yield PlantLog(file, clock)
