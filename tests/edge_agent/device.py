"""A Modbus server that shares no code with pymodbus, and misbehaves on request."""

import asyncio
import os
import struct
import tty
from contextlib import suppress


def float_words(value):
    return struct.unpack(">2H", struct.pack(">f", value))


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class _Pty:
    """The device's end of a serial cable."""

    def __init__(self):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        self.name = os.ttyname(self._theirs)
        self.reader = asyncio.StreamReader()
        asyncio.get_running_loop().add_reader(
            self._ours, lambda: self.reader.feed_data(os.read(self._ours, 1024))
        )

    def write(self, data):
        os.write(self._ours, data)

    def close(self):
        if self._ours is not None:
            asyncio.get_running_loop().remove_reader(self._ours)
            os.close(self._ours)
            os.close(self._theirs)
            self._ours = None


class FakeDevice:
    """Set `tamper` to an async function from (request, reply) to the reply to send, or None.

    For faults in the framing, replace `send`. With "rtu" framing, `port` names a pty.
    """

    def __init__(self, framing="tcp"):
        self.framing = framing
        self.tables = {"input": {}, "holding": {}}
        self.requests = []
        self.units = []
        self.writes = []
        self.connections = 0
        self.tamper = None
        self.store = lambda words: words
        self._handlers = set()
        self._newest = None

    async def __aenter__(self):
        if self.framing == "rtu":
            self._server = pty = _Pty()
            self.port = pty.name
            self._handlers.add(asyncio.create_task(self._serve(pty.reader, pty)))
            await asyncio.sleep(0)
            return self
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for handler in self._handlers:
            handler.cancel()
        await asyncio.gather(*self._handlers)

    @property
    def keys(self):
        """Its table in a site file."""
        host = {} if self.framing == "rtu" else {"host": "127.0.0.1"}
        return {**host, "port": self.port, "framing": self.framing}

    async def send(self, frame, writer):
        writer.write(frame)

    def put(self, table, address, words):
        self.tables[table].update(enumerate(words, address))

    def setpoints(self):
        return [round(struct.unpack(">f", struct.pack(">2H", *w))[0], 3) for _, w in self.writes]

    async def _serve(self, reader, writer):
        self.connections += 1
        self._handlers.add(asyncio.current_task())
        self._newest = writer
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                await self._exchange(reader, writer)
        writer.close()

    async def _exchange(self, reader, writer):
        head = await reader.readexactly(7 if self.framing == "tcp" else 1)
        request = struct.unpack(">BHH", await reader.readexactly(5))
        data = b""
        if request[0] == 16:
            data = await reader.readexactly((await reader.readexactly(1))[0])
        if self.framing != "tcp":
            await reader.readexactly(2)
        self.requests.append(request)
        self.units.append(head[-1])
        reply = self._answer(*request, data)
        if self.tamper:
            reply = await self.tamper(request, reply)
        if reply is None:
            return
        if self.framing == "tcp":
            await self.send(head[:4] + (len(reply) + 1).to_bytes(2) + head[6:] + reply, writer)
        else:
            # As a serial gateway does, give the reply to whoever is connected now.
            await self.send(head + reply + crc(head + reply), self._newest)

    def _answer(self, function, address, count, data):
        table = self.tables["input" if function == 4 else "holding"]
        span = range(address, address + count)
        if any(register not in table for register in span):
            return bytes([function | 0x80, 2])
        if function == 16:
            words = struct.unpack(f">{count}H", data)
            self.writes.append((address, words))
            if stored := self.store(words):
                self.put("holding", address, stored)
            return struct.pack(">BHH", function, address, count)
        return struct.pack(f">BB{count}H", function, 2 * count, *(table[r] for r in span))
