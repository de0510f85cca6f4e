"""Reading a device's points in as few requests as is safe."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from edge_agent.devices import Point
from edge_agent.modbus import Connection, DeviceError, NoReplyError, RefusedError
from edge_agent.readings import Bad, Reading
from edge_agent.registers import BadValueError, RegisterTable, Words

_MAX_REGISTERS = 125  # In one Modbus reply.

# A facility's code and the point's name.
PointKey = tuple[str, str]


@dataclass(frozen=True)
class Request:
    table: RegisterTable
    span: range

    def holds(self, other: "Request") -> bool:
        return (
            self.table == other.table and other.span[0] in self.span and other.span[-1] in self.span
        )


@dataclass(frozen=True)
class _Place:
    """Where among the replies some registers will be."""

    reply: int
    words: slice

    def take(self, replies: list[Words | DeviceError]) -> Words:
        reply = replies[self.reply]
        if isinstance(reply, DeviceError):
            raise reply
        return reply[self.words]


class Plan:
    """The requests that read some points, and how to find each point in the replies."""

    def __init__(self, points: Iterable[Point]) -> None:
        points = list(points)
        blocks = _merge(filter(None, (r for p in points for r in (_value(p), _factor(p)))))
        # A scale factor that comes in another reply than its value may change between the two.
        # It is then read on both sides of the value, and must agree.
        before: dict[Request, None] = {}
        after: dict[Request, None] = {}
        for point in points:
            if factor := _factor(point):
                own = _first(blocks, _value(point))
                if not blocks[own].holds(factor):
                    (after if _first(blocks, factor) < own else before)[factor] = None
        self.requests = [*before, *blocks, *after]
        self._places = [self._locate(point) for point in points]

    def _locate(self, point: Point) -> tuple[_Place, list[_Place]]:
        value, factor = self._find(_value(point))[0], _factor(point)
        factors = self._find(factor) if factor else []
        return value, [place for place in factors if place.reply == value.reply] or factors

    def _find(self, wanted: Request) -> list[_Place]:
        return [
            _Place(index, slice(wanted.span.start - r.span.start, wanted.span.stop - r.span.start))
            for index, r in enumerate(self.requests)
            if r.holds(wanted)
        ]

    def extract(self, index: int, replies: list[Words | DeviceError]) -> tuple[Words, int]:
        """A point's registers and scale factor. Raises the error of a request that it needs."""
        value, factors = self._places[index]
        words = value.take(replies)
        if not factors:
            return words, 0
        found = {place.take(replies)[0] for place in factors}
        if len(found) > 1:
            raise DeviceError("the scale factor changed while the value was being read")
        return words, found.pop()

    async def fetch(self, connection: Connection) -> list[Words | DeviceError]:
        replies: list[Words | DeviceError] = []
        for request in self.requests:
            try:
                replies.append(await connection.read(request.table, request.span))
            except NoReplyError as error:
                # One timeout a poll is enough to wait for a dead device.
                return replies + [error] * (len(self.requests) - len(replies))
            except DeviceError as error:
                replies.append(error)
        return replies


class DeviceReader:
    def __init__(self, connection: Connection, points: Mapping[PointKey, Point]) -> None:
        self._connection = connection
        self._points = points
        self._plan = Plan(points.values())

    async def read(self) -> dict[PointKey, Reading]:
        replies = await self._plan.fetch(self._connection)
        readings: dict[PointKey, Reading] = {}
        for index, (key, point) in enumerate(self._points.items()):
            try:
                try:
                    content = self._plan.extract(index, replies)
                except RefusedError as refusal:
                    content = await self._read_alone(point, refusal)
                readings[key] = point.codec.decode(*content)
            except (DeviceError, BadValueError) as error:
                readings[key] = Bad(str(error))
        return readings

    async def _read_alone(self, point: Point, refusal: RefusedError) -> tuple[Words, int]:
        """A neighbour's wrong address, merged into the same request, must not spoil this point."""
        alone = Plan([point])
        if all(request in self._plan.requests for request in alone.requests):
            raise refusal
        return alone.extract(0, await alone.fetch(self._connection))


def readers_for(
    points: Mapping[str, Mapping[str, Point]], connections: Mapping[str, Connection]
) -> dict[str, DeviceReader]:
    """A reader for each device that has any of these facilities' points."""
    by_device: dict[str, dict[PointKey, Point]] = {}
    for code, named in points.items():
        for name, point in named.items():
            by_device.setdefault(point.device, {})[code, name] = point
    return {name: DeviceReader(connections[name], own) for name, own in by_device.items()}


def _value(point: Point) -> Request:
    return Request(point.table, point.span)


def _factor(point: Point) -> Request | None:
    address = point.scale_factor_address
    return None if address is None else Request(point.table, range(address, address + 1))


def _first(blocks: list[Request], wanted: Request) -> int:
    return next(index for index, block in enumerate(blocks) if block.holds(wanted))


def _merge(wanted: Iterable[Request]) -> list[Request]:
    """Join neighbours, but never across a hole, which many devices refuse to read."""
    blocks: list[Request] = []
    for request in sorted(wanted, key=lambda r: (r.table, r.span.start, r.span.stop)):
        if blocks and blocks[-1].table == request.table:
            last = blocks[-1].span
            joined = range(last.start, max(last.stop, request.span.stop))
            if request.span.start <= last.stop and len(joined) <= _MAX_REGISTERS:
                blocks[-1] = Request(request.table, joined)
                continue
        blocks.append(request)
    return blocks
