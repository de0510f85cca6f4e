"""Keeping a controller's LFAS registers at what is due."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from edge_agent.devices import Point
from edge_agent.modbus import Connection, DeviceError
from edge_agent.ramp import SETTLE_MS, Content
from edge_agent.reader import Plan
from edge_agent.registers import BadValueError
from edge_agent.site import LFAS_POINTS, Facility
from wem_proto.clock import Clock

# A controller that will not keep a value is not written to on every poll.
RETRY_MS = 10_000
_BASE_POINT = LFAS_POINTS[-1]


class Values(NamedTuple):
    """In the order of LFAS_POINTS."""

    up_kw: int = 0
    down_kw: int = 0
    base_point_kw: int = 0


class LfasRegisters:
    def __init__(
        self, facility: Facility, connections: Mapping[str, Connection], max_kw: int, clock: Clock
    ) -> None:
        self.points = {n: p for n, p in facility.points.items() if n in LFAS_POINTS}
        self._connections, self._most_mw, self._clock = connections, Fraction(max_kw, 1000), clock
        by_device: dict[str, dict[str, Point]] = {}
        for name, point in self.points.items():
            by_device.setdefault(point.device, {})[name] = point
        self._plans = {d: (list(own), Plan(own.values())) for d, own in by_device.items()}
        # The last attempt, until it is seen to have worked: its values and time, and any error.
        self._tried: tuple[Values, int] | None = None
        self._error: str | None = None

    async def read(self) -> dict[str, Content]:
        found: dict[str, Content] = {}
        for device, (names, plan) in self._plans.items():
            replies = await plan.fetch(self._connections[device])
            found |= {name: plan.extract(index, replies) for index, name in enumerate(names)}
        return found

    def differences(self, values: Values, found: Mapping[str, Content]) -> dict[str, Content]:
        """What to write, in order: a band narrows before the base point moves, and widens after."""
        due_mw = {name: Fraction(kw, 1000) for name, kw in zip(LFAS_POINTS, values, strict=True)}

        def turn(name: str) -> int:
            if name == _BASE_POINT:
                return 1
            try:
                return 2 if due_mw[name] > self.points[name].codec.decode(*found[name]) else 0
            except BadValueError:
                return 2 if due_mw[name] else 0

        due = {
            name: (self.points[name].codec.encode(due_mw[name], factor, most=self._most_mw), factor)
            for name, (_, factor) in found.items()
        }
        return {name: due[name] for name in sorted(due, key=turn) if due[name] != found[name]}

    async def hold(self, values: Values, found: Mapping[str, Content]) -> bool:
        """True once they are read back, and False while they may yet show. Else it raises."""
        wrong = self.differences(values, found)
        if wrong and (self._tried is None or self._tried[0] != values or self._waited(RETRY_MS)):
            if self._tried is None or self._tried[0] != values:
                self._error = None
            self._tried = values, self._clock.steady_ms()
            await self._write(wrong, disabling=not any(values))
            wrong = self.differences(values, await self.read())
        if not wrong:
            self._tried = self._error = None
            return True
        if self._error is None and self._waited(SETTLE_MS):
            self._error = f"{next(iter(wrong))} does not show the value written"
        if self._error:
            raise DeviceError(self._error)
        return False

    def _waited(self, wait_ms: int) -> bool:
        return self._tried is not None and self._clock.steady_ms() - self._tried[1] >= wait_ms

    async def _write(self, contents: Mapping[str, Content], disabling: bool) -> None:
        for name, (words, _) in contents.items():
            point = self.points[name]
            try:
                await self._connections[point.device].write(point.address, words)
            except DeviceError as error:
                self._error = f"{name}: {error}"
                # One register that is stuck must not leave the others enabled.
                if not disabling:
                    return
