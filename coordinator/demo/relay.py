"""A TCP relay on loopback, standing in for a site's link so that it can be made to fail."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Self


class Relay:
    def __init__(self, target_port: int) -> None:
        self.open, self.connections = True, 0
        self._target_port = target_port
        # Connections up to these numbers pass nothing that way, not even their closing.
        self._mute_up_to = self._deaf_up_to = 0
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port: int = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *error: object) -> None:
        self._server.close()
        await self.cut()

    def silence(self, *, upstream_only: bool = False) -> None:
        """The connections that exist now drop what they are given, as a dead link does."""
        self._mute_up_to = self.connections
        self._deaf_up_to = self._deaf_up_to if upstream_only else self.connections

    async def cut(self) -> None:
        """Close every connection, and take no more until `open` is set."""
        self.open = False
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not self.open:
            writer.close()
            return
        self.connections += 1
        task = asyncio.create_task(self._serve(self.connections, reader, writer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: writer.close())

    async def _serve(
        self, n: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        with suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
            try:
                await asyncio.gather(
                    _pump(reader, far_writer, lambda: n > self._mute_up_to),
                    _pump(far_reader, writer, lambda: n > self._deaf_up_to),
                )
            finally:
                far_writer.close()


async def _pump(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, passing: Callable[[], bool]
) -> None:
    with suppress(OSError):
        while data := await reader.read(65536):
            if passing():
                writer.write(data)
                await writer.drain()
    if passing():
        writer.close()
