"""A TCP relay on loopback that can refuse connections, or go silent as a dead link does."""

import asyncio
from contextlib import suppress


class Relay:
    def __init__(self, target_port):
        self.open, self.connections = True, 0
        self._target_port, self._silent_up_to, self._tasks = target_port, 0, set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks)

    def silence(self):
        """The connections that exist now pass nothing more, not even their closing."""
        self._silent_up_to = self.connections

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        writers = [writer]
        with suppress(OSError, asyncio.CancelledError):
            if self.open:
                self.connections = number = self.connections + 1
                far_reader, far_writer = await asyncio.open_connection(
                    "127.0.0.1", self._target_port
                )
                writers.append(far_writer)
                await asyncio.gather(
                    self._pump(number, reader, far_writer), self._pump(number, far_reader, writer)
                )
        for each in writers:
            each.close()

    async def _pump(self, number, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                if number > self._silent_up_to:
                    writer.write(data)
                    await writer.drain()
        if number > self._silent_up_to:
            writer.close()
