"""One socket or serial port, carrying one request at a time for the devices that share it.

pymodbus builds and parses the frames. Its clients are not used: they accept a reply that belongs
to another request, wait out a timeout on a closed socket, and always import pyserial.
"""

import asyncio
import os
from collections.abc import Collection
from dataclasses import dataclass

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu import register_message as messages

from edge_agent.devices import Device
from edge_agent.ledger import READ_HOLDING, READ_INPUT, WRITE, Ask, Ledger, is_exception
from edge_agent.ports import Port
from edge_agent.registers import Words

_REQUESTS: dict[int, type[ModbusPDU]] = {
    READ_HOLDING: messages.ReadHoldingRegistersRequest,
    READ_INPUT: messages.ReadInputRegistersRequest,
    WRITE: messages.WriteMultipleRegistersRequest,
}
_MAX_UNPARSED_BYTES = 1024


class SilenceError(Exception):
    """No reply came in time. The message is what came instead, if anything did."""


class HangUpError(Exception):
    """The socket or port was lost while a reply was awaited."""


class WrongReplyError(Exception):
    """The device answered, but not what was asked. The message says how."""


@dataclass(slots=True)
class _Awaited:
    unit_id: int
    ask: Ask
    reply: asyncio.Future[bytes]
    instead: str = ""

    def settle(self, outcome: bytes | Exception) -> None:
        if self.reply.done():
            return
        if isinstance(outcome, Exception):
            self.reply.set_exception(outcome)
        else:
            self.reply.set_result(outcome)


class Line:
    """Opens when needed. Hold `turn` for each exchange."""

    def __init__(self, devices: Collection[Device]) -> None:
        first = next(iter(devices))
        self.turn = asyncio.Lock()
        # The units whose last request was answered.
        self.answering: set[int] = set()
        self._loop = asyncio.get_running_loop()
        self._port = Port(first)
        self._rtu = first.framing != "tcp"
        self._framer = (FramerRTU if self._rtu else FramerSocket)(DecodePDU(is_server=False))
        slowest_last = sorted(devices, key=lambda device: device.timeout_seconds)
        self._ledgers = {d.unit_id: Ledger(d.timeout_seconds) for d in slowest_last if self._rtu}
        self._pause_seconds = max(device.connect_pause_seconds for device in devices)
        self._gap_seconds = max(
            _frame_gap_seconds(first), *(d.request_gap_seconds for d in devices)
        )
        # Silence from one unit says nothing of the connection. An RTU gateway gets longer still,
        # since it passes a late reply to the next connection just the same.
        self._timeouts_to_reopen = len(devices) + 2 * self._rtu
        self._timeouts = 0
        self._descriptor: int | None = None
        self._quiet_until = 0.0
        self._transaction = 0
        self._unparsed = b""
        self._awaited: _Awaited | None = None

    async def exchange(self, device: Device, ask: Ask, words: Words = ()) -> bytes:
        """The reply to this very request, checked to be of the right shape, or an exception."""
        if not self._rtu:
            return await self._send(device, ask, words)
        ledger = self._ledgers[device.unit_id]
        while True:
            await self._catch_up(device, ask, ledger)
            reply = await self._send(device, ask, words)
            if is_exception(reply):
                return reply
            # A read is still owed if what came may have been the previous reply, repeated.
            if ask.function == WRITE or not ledger.could_confuse(ask, self._loop.time()):
                ledger.succeeded(ask)
                return reply

    def close(self, *, abort: bool = False) -> None:
        if self._descriptor is None:
            return
        self._loop.remove_reader(self._descriptor)
        self._port.close(abort=abort)
        self._descriptor, self._unparsed, self._timeouts = None, b"", 0
        # A device that takes one client needs time to notice that it has gone.
        self._keep_quiet(self._pause_seconds)
        if self._awaited is not None:
            self._awaited.settle(HangUpError())

    async def _catch_up(self, device: Device, ask: Ask, ledger: Ledger) -> None:
        while ledger.could_confuse(ask, self._loop.time()):
            try:
                await self._send(device, ledger.next_marker(ask), ())
            except SilenceError:
                if ledger.could_confuse(ask, self._loop.time()):
                    raise

    async def _send(self, device: Device, ask: Ask, words: Words) -> bytes:
        descriptor = await self._ready(device.timeout_seconds)
        frame = self._frame(device.unit_id, ask, words)
        if self._rtu:
            self._unparsed = b""
            self._ledgers[device.unit_id].sent(ask, self._loop.time())
        self._awaited = awaited = _Awaited(device.unit_id, ask, self._loop.create_future())
        timer = self._loop.call_later(device.timeout_seconds, self._time_out, awaited)
        try:
            self._write(descriptor, frame)
            return await awaited.reply
        finally:
            timer.cancel()
            self._awaited = None

    async def _ready(self, timeout_seconds: float) -> int:
        await self._wait_for_quiet()
        if self._descriptor is None:
            self._descriptor = await self._port.open(timeout_seconds)
            self._loop.add_reader(self._descriptor, self._read, self._descriptor)
            self._keep_quiet(self._pause_seconds)
            await self._wait_for_quiet()
        if self._descriptor is None:
            raise HangUpError
        return self._descriptor

    def _keep_quiet(self, seconds: float) -> None:
        if seconds:
            self._quiet_until = max(self._quiet_until, self._loop.time() + seconds)

    async def _wait_for_quiet(self) -> None:
        """Only once, so that a line full of noise cannot hold a request back for ever."""
        if (seconds := self._quiet_until - self._loop.time()) > 0:
            await asyncio.sleep(seconds)

    def _frame(self, unit_id: int, ask: Ask, words: Words) -> bytes:
        # Numbers run on across connections, as some gateways pass a late reply to the next.
        self._transaction = self._framer.next_transaction_id(self._transaction)
        request = _REQUESTS[ask.function](
            unit_id, self._transaction, ask.address, ask.size, registers=words
        )
        return self._framer.buildFrame(request)

    def _write(self, descriptor: int, frame: bytes) -> None:
        try:
            whole = os.write(descriptor, frame) == len(frame)
        except OSError:
            whole = False
        if not whole:
            self.close(abort=True)

    def _time_out(self, awaited: _Awaited) -> None:
        if awaited.reply.done():
            return
        cut_short = bool(self._unparsed)
        awaited.settle(SilenceError("the reply is incomplete" if cut_short else awaited.instead))
        self._timeouts += 1
        if (
            self._timeouts >= self._timeouts_to_reopen
            or awaited.ask.function == WRITE
            or (cut_short and not self._rtu)
        ):
            self.close(abort=True)

    def _read(self, descriptor: int) -> None:
        try:
            data = os.read(descriptor, _MAX_UNPARSED_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self.close(abort=True)
            return
        self._keep_quiet(self._gap_seconds)
        self._unparsed += data
        while self._unparsed and self._parse():
            pass
        if len(self._unparsed) > _MAX_UNPARSED_BYTES:
            self._unparsed = b""
            self._note("the reply is garbled")

    def _parse(self) -> bool:
        """Take one frame, and say whether there was enough for that."""
        used, unit_id, transaction, reply = self._framer.decode(self._unparsed)
        if not used:
            return False
        self._unparsed = self._unparsed[used:]
        if not reply:
            self._note("the reply is garbled")
        elif self._rtu:
            self._take_rtu(unit_id, reply)
        else:
            self._take_tcp(unit_id, transaction, reply)
        return True

    def _take_tcp(self, unit_id: int, transaction: int, reply: bytes) -> None:
        if (awaited := self._awaited) is None or transaction != self._transaction:
            self._note("the reply is to another request")
            return
        self._timeouts = 0
        # Unit 0 means whichever device is at this address.
        if awaited.unit_id not in (0, unit_id):
            awaited.settle(WrongReplyError(f"unit {unit_id} answered"))
        elif mismatch := awaited.ask.mismatch(reply):
            awaited.settle(WrongReplyError(mismatch))
        else:
            awaited.settle(reply)

    def _take_rtu(self, unit_id: int, reply: bytes) -> None:
        self._timeouts = 0
        ledger = self._ledgers.get(unit_id)
        explained = ledger is not None and ledger.heard(reply, self._loop.time())
        if (awaited := self._awaited) is None:
            return
        if unit_id != awaited.unit_id:
            if not explained:
                self._note(f"unit {unit_id} answered")
        elif not (mismatch := awaited.ask.mismatch(reply)):
            awaited.settle(reply)
        elif not explained:
            awaited.settle(WrongReplyError(mismatch))

    def _note(self, instead: str) -> None:
        """The true reply may yet follow, so this is only the reason to give if it does not."""
        if self._awaited is not None:
            self._awaited.instead = instead


def _frame_gap_seconds(device: Device) -> float:
    """Serial frames are 3.5 characters apart, of 11 bits each, and at least 1.75 ms."""
    return max(3.5 * 11 / device.baud, 0.00175) if device.framing == "rtu" else 0
