"""Calling the coordinator from a command."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

from coordinator.cli import options
from coordinator.cli.printing import print_report
from coordinator.client import Client, checked, connect
from coordinator.home import Home
from wem_proto.errors import InputError
from wem_proto.report_pb2 import File, ListRequest, Report, TimeRange

T = TypeVar("T")


def call(home: Path, request: Callable[[Client], Awaitable[T]]) -> T:
    async def connected() -> T:
        async with connect(Home.read(home)) as client:
            return await request(client)

    return asyncio.run(connected())


def show(home: Path, request: Callable[[Client], Awaitable[Report]], as_json: bool) -> None:
    print_report(call(home, lambda client: checked(request(client))), as_json)


def sent(file: Path, most_bytes: int) -> File:
    try:
        with file.open("rb") as opened:
            content = opened.read(most_bytes)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    return File(path=file.name.encode(errors="replace").decode(), content=content)


def time_range(first: str | None, last: str | None) -> TimeRange:
    from_ms, until_ms = options.span_ms(first, last)
    return TimeRange(from_ms=from_ms, until_ms=until_ms)


def list_request(first: str | None, last: str | None, facility: str | None = None) -> ListRequest:
    return ListRequest(range=time_range(first, last), facility=facility or "")
