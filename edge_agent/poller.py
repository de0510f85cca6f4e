"""The beat: read every device, store each facility's sample, and act on it.

Each device is read, and each setpoint written, by a job of its own. A job that outlasts the beat
runs on and misses its next turn, so a slow or dead device holds up nothing else.
"""

import asyncio
from collections.abc import Coroutine, Iterable, Mapping
from contextlib import aclosing
from dataclasses import dataclass, field

from edge_agent.control import Control
from edge_agent.log import Troubles
from edge_agent.modbus import Connection
from edge_agent.reader import readers_for
from edge_agent.readings import Bad, Reading, make_sample
from edge_agent.recorder import Recorder
from edge_agent.site import Site
from wem_proto.clock import Clock

_OVERDUE = Bad("the device had not answered by the next poll")


@dataclass
class _Poll:
    """One facility's readings so far."""

    steady_ms: int
    readings: dict[str, Reading] = field(default_factory=dict)


class Poller:
    def __init__(
        self,
        site: Site,
        connections: Mapping[str, Connection],
        recorder: Recorder,
        control: Control,
        clock: Clock,
        troubles: Troubles,
    ) -> None:
        points = {code: facility.measured_points for code, facility in site.facilities.items()}
        self._point_names = {code: list(named) for code, named in points.items()}
        self._readers = readers_for(points, connections)
        self._poll_ms = site.poll_ms
        self._recorder = recorder
        self._control = control
        self._clock = clock
        self._troubles = troubles
        self.latest: dict[str, tuple[int, Mapping[str, Reading]]] = {}
        self._polls: dict[str, _Poll] = {}
        self._jobs: dict[tuple[str, str], asyncio.Task[None]] = {}

    async def run(self) -> None:
        try:
            async with aclosing(self._clock.beat(self._poll_ms)) as beats:
                async for _ in beats:
                    self._reap()
                    self._begin_poll()
                    while self._clock.stepped and self._reap():
                        await asyncio.wait(self._jobs.values())
        finally:
            # A reply can win a race with a cancellation, and start one more job.
            while running := [job for job in self._jobs.values() if job.cancel()]:
                await asyncio.wait(running)

    def _begin_poll(self) -> None:
        # A facility with one device answering does not wait any longer for its others.
        self._finish(code for code, poll in self._polls.items() if poll.readings)
        steady_ms = self._clock.steady_ms()
        for code in self._point_names:
            self._polls.setdefault(code, _Poll(steady_ms))
        for device in self._readers:
            self._start(("read", device), self._read(device))

    def _reap(self) -> bool:
        """Raise the failure of any job that has ended, and say whether others are running."""
        for name in [name for name, job in self._jobs.items() if job.done()]:
            self._jobs.pop(name).result()
        return bool(self._jobs)

    def _start(self, name: tuple[str, str], work: Coroutine[None, None, None]) -> None:
        earlier = self._jobs.get(name)
        if earlier is None or (earlier.done() and earlier.exception() is None):
            self._jobs[name] = asyncio.create_task(work)
        else:
            work.close()

    async def _read(self, device: str) -> None:
        for (code, point), reading in (await self._readers[device].read()).items():
            self._polls[code].readings[point] = reading
        self._finish(
            code
            for code, poll in self._polls.items()
            if len(poll.readings) == len(self._point_names[code])
        )

    def _finish(self, codes: Iterable[str]) -> None:
        samples = {}
        for code in list(codes):
            poll = self._polls.pop(code)
            readings = {name: poll.readings.get(name, _OVERDUE) for name in self._point_names[code]}
            self.latest[code] = self._recorder.time.at(poll.steady_ms), readings
            samples[code] = make_sample(*self.latest[code])
            self._log_changes(code, readings)
        if samples:
            self._recorder.record(samples)
        for code, sample in samples.items():
            if self._control.see(code, sample, self.latest[code][1].get("remote")):
                self._start(("act", code), self._control.act(code))

    def _log_changes(self, code: str, readings: Mapping[str, Reading]) -> None:
        for point, reading in readings.items():
            if not isinstance(reading, Bad):
                self._troubles.clear(f"{code} {point}")
            elif reading is _OVERDUE:
                self._troubles.note_first(f"{code} {point}", reading.reason)
            else:
                self._troubles.note(f"{code} {point}", reading.reason)
