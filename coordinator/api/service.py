"""What the users' services share: each call names the roles that may make it."""

import inspect
from collections.abc import AsyncIterator, Callable, Iterator
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from coordinator.api.access import Context, caller, refuse
from coordinator.identity.roles import Role
from coordinator.live.coordinator import Coordinator
from coordinator.live.lookup import END_OF_TIME_MS
from coordinator.tables.problems import CaseError
from wem_proto.errors import WemError
from wem_proto.report_pb2 import File, Problem, Report, TimeRange

Method = TypeVar("Method", bound=Callable[..., Any])

_PART_BYTES = 2**20


class Service:
    def __init__(self, coordinator: Coordinator) -> None:
        self.coordinator = coordinator
        self.market, self.cycle = coordinator.market, coordinator.cycle


def rpc(*roles: Role) -> Callable[[Method], Any]:
    """Makes a gRPC handler of `method(self, request, user)`, which may return or yield."""

    def handler(method: Method) -> Any:
        @wraps(method)
        async def answer(self: Service, request: Any, context: Context) -> Any:
            user = await caller(self.market.state, context, *roles)
            try:
                return await method(self, request, user)
            except CaseError as error:
                return Report(problems=[Problem(**vars(each)) for each in error.problems])
            except WemError as error:
                await refuse(context, error)

        @wraps(method)
        async def stream(self: Service, request: Any, context: Context) -> AsyncIterator[Any]:
            user = await caller(self.market.state, context, *roles)
            try:
                async for part in method(self, request, user):
                    yield part
            except WemError as error:
                await refuse(context, error)

        return stream if inspect.isasyncgenfunction(method) else answer

    return handler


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
