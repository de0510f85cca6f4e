"""What the users' services share: each call names the roles that may make it."""

import inspect
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import aclosing
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from google.protobuf.message import Message

from coordinator.api.access import Context, admission, caller, refuse, while_admitted
from coordinator.api.limits import MIB, LimitError, Usage, usage_of
from coordinator.identity.roles import Identity, Role
from coordinator.live.access.enrolment import take_up_renewal
from coordinator.live.coordinator import Coordinator
from coordinator.live.lookup import END_OF_TIME_MS
from coordinator.live.market import Market
from coordinator.tables.problems import CaseError
from wem_proto.channel import MAX_MESSAGE_BYTES, READY_HEADER
from wem_proto.errors import InputError, WemError
from wem_proto.report_pb2 import File, Problem, Report, TimeRange

Method = TypeVar("Method", bound=Callable[..., Any])

_PART_BYTES = 2**20


class Service:
    def __init__(self, coordinator: Coordinator) -> None:
        self.coordinator = coordinator
        self.market, self.cycle = coordinator.market, coordinator.cycle

    @property
    def _now_ms(self) -> int:
        return self.market.clock.now_ms()


def rpc(*roles: Role) -> Callable[[Method], Any]:
    """Makes a gRPC handler of `method(self, request, user)`, which may return or yield."""

    def handler(method: Method) -> Any:
        @wraps(method)
        async def answer(self: Service, request: Any, context: Context) -> Any:
            state = self.market.state
            user = await caller(state, context, *roles)
            usage = usage_of(state, user.name)
            try:
                async with usage.turn():
                    request = await _accepted(self.market, request, user, context)
                    return await method(self, request, user)
            except CaseError as error:
                return Report(problems=[Problem(**vars(each)) for each in error.problems])
            except WemError as error:
                await refuse(context, error)

        @wraps(method)
        async def stream(self: Service, request: Any, context: Context) -> None:
            state = self.market.state
            user = await caller(state, context, *roles)
            try:
                with usage_of(state, user.name).stream():
                    request = await _accepted(self.market, request, user, context)
                    sending = _send(method(self, request, user), context)
                    await while_admitted(state, context, sending)
            except WemError as error:
                await refuse(context, error)

        made: Any = stream if inspect.isasyncgenfunction(method) else answer
        made.roles = roles  # for the website, which makes the same calls
        return made

    return handler


async def _accepted(market: Market, request: Any, user: Identity, context: Context) -> Message:
    """The whole of the request, from a caller who is still admitted after any wait."""
    usage = usage_of(market.state, user.name)
    await take_up_renewal(market, user)
    if isinstance(request, Message):
        await usage.pace(request.ByteSize())
        whole = request
    else:
        await context.send_initial_metadata([(READY_HEADER, "yes")])
        whole = await while_admitted(market.state, context, _joined(request, usage))
    admission(market.state, context)
    return whole


async def _joined(parts: AsyncIterator[Any], usage: Usage) -> Message:
    """A request with `files` too large for one message. Its final part has `last` set."""
    contents, size_bytes = dict[str, bytearray](), 0
    async for part in parts:
        await usage.pace(part.ByteSize())
        size_bytes += part.ByteSize()
        if size_bytes > MAX_MESSAGE_BYTES:
            raise LimitError(f"The limit is {MAX_MESSAGE_BYTES // MIB} MiB of files at once.")
        for file in part.files:
            contents.setdefault(file.path, bytearray()).extend(file.content)
        if part.last:
            del part.files[:]
            part.files.extend(File(path=path, content=bytes(c)) for path, c in contents.items())
            return cast(Message, part)
    # A stream that is cut off looks, from here, just like one that is finished.
    raise InputError("The request ended before its last part, so none of it was used.")


async def _send(parts: AsyncGenerator[Message], context: Context) -> None:
    async with aclosing(parts):
        async for part in parts:
            await context.write(part)


def span_of(span: TimeRange, default_from_ms: int = 0) -> tuple[int, int]:
    """With neither end given, it starts at the default."""
    given = span.HasField("from_ms") or span.HasField("until_ms")
    until_ms = span.until_ms if span.HasField("until_ms") else END_OF_TIME_MS
    from_ms = span.from_ms if given else default_from_ms
    return min(max(from_ms, 0), END_OF_TIME_MS), min(max(until_ms, 0), END_OF_TIME_MS)


def file_parts(folder: Path) -> Iterator[File]:
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        with path.open("rb") as file:
            while content := file.read(_PART_BYTES):
                yield File(path=path.relative_to(folder).as_posix(), content=content)
