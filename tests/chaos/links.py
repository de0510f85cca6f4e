"""A TCP link on loopback that can be cut, silenced or slowed."""

import asyncio
from contextlib import contextmanager, suppress


class Link:
    """What is sent into a silent link arrives when it heals, as TCP would have it."""

    def __init__(self, target_port):
        self._target_port, self._cut, self._delay_seconds = target_port, False, 0
        self._up, self._down, self._tasks = asyncio.Event(), asyncio.Event(), set()
        self._up.set()
        self._down.set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        with self.cut():
            await asyncio.gather(*self._tasks, return_exceptions=True)

    @contextmanager
    def cut(self):
        """Whatever was on its way is lost."""
        self._cut = True
        for task in self._tasks:
            task.cancel()
        yield
        self._cut = False

    @contextmanager
    def silent(self, *, replies_only=False):
        self._down.clear()
        if not replies_only:
            self._up.clear()
        yield
        self._up.set()
        self._down.set()

    @contextmanager
    def slow(self, seconds):
        self._delay_seconds = seconds
        yield
        self._delay_seconds = 0

    def _accept(self, reader, writer):
        if self._cut:
            writer.close()
            return
        self._tasks.add(task := asyncio.create_task(self._serve(reader, writer)))
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: writer.close())

    async def _serve(self, reader, writer):
        await self._up.wait()
        with suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
            try:
                async with asyncio.TaskGroup() as both:
                    for way in ((reader, far_writer, self._up), (far_reader, writer, self._down)):
                        both.create_task(self._carry(*way))
            finally:
                far_writer.close()

    async def _carry(self, reader, writer, passing):
        data = True
        while data:
            try:
                data = await reader.read(2**20)
            except OSError:
                data = b""
            if self._delay_seconds:
                await asyncio.sleep(self._delay_seconds)
            await passing.wait()
            if not writer.is_closing():
                writer.write(data)
        writer.close()
