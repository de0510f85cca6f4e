"""Writing one facility's setpoint and watchdog registers."""

from collections.abc import Mapping
from fractions import Fraction

from edge_agent.devices import Point
from edge_agent.modbus import Connection
from edge_agent.ramp import Content, Follower, Goal, Pause
from edge_agent.reader import Plan
from edge_agent.registers import BadValueError, thousandths
from edge_agent.site import Limits
from wem_proto.clock import Clock

_WATCHDOG_WRAPS = 2**15 - 1  # so that it fits any type, and is never 0


class Actuator:
    def __init__(
        self, connection: Connection, point: Point, limits: Limits, poll_ms: int, clock: Clock
    ) -> None:
        self._connection = connection
        self._point = point
        self._plan = Plan([point])
        self._limits = limits
        self._clock = clock
        self.follower = Follower(limits, poll_ms)

    async def read(self) -> Content:
        return self._plan.extract(0, await self._plan.fetch(self._connection))

    async def follow(self, goal: Goal, found: Content, measured_kw: int | None) -> Pause | None:
        """Take one step. Returns None once the register is known to hold the setpoint."""
        follower = self.follower
        found_kw = self._decode(found) if any(goal.band) else None
        setpoint_kw = follower.next_kw(goal, found, measured_kw, self._clock.steady_ms(), found_kw)
        if isinstance(setpoint_kw, Pause):
            return setpoint_kw
        content = self._encode(setpoint_kw, scale_factor_word=found[1])
        if content != found or not follower.confirmed:
            follower.writing(found, content, self._clock.steady_ms())
            await self._connection.write(self._point.address, content[0])
            follower.read_back(await self.read())
        return None if follower.confirmed else Pause.SETTLING

    def _decode(self, found: Content) -> int | None:
        try:
            return thousandths(self._point.codec.decode(*found))
        except BadValueError:
            return None

    def _encode(self, setpoint_kw: int, scale_factor_word: int) -> Content:
        most = Fraction(self._limits.max_kw, 1000)
        try:
            words = self._point.codec.encode(
                Fraction(setpoint_kw, 1000), scale_factor_word, most=most
            )
        except BadValueError:
            # The ramp must not run on ahead of a register that cannot follow it.
            self.follower.stall()
            raise
        return words, scale_factor_word


class Watchdog:
    """A count that changes with every poll, by which a controller knows that the agent lives."""

    def __init__(self, connections: Mapping[str, Connection], point: Point) -> None:
        self._connection, self._point, self._count = connections[point.device], point, 0

    async def feed(self) -> None:
        self._count = self._count % _WATCHDOG_WRAPS + 1
        words = self._point.codec.encode(Fraction(self._count), most=Fraction(_WATCHDOG_WRAPS))
        await self._connection.write(self._point.address, words)
