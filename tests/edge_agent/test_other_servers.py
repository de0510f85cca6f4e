"""Every type and order, against pyModbusTCP's server and over a pty."""

from fractions import Fraction
from itertools import product

import pytest
from pyModbusTCP.server import ModbusServer

from edge_agent.devices import Point
from tests.edge_agent.device import FakeDevice
from tests.edge_agent.meters import connect, reader
from tests.support import free_port

# Big-endian bytes, and what they mean. No two bytes of a number are the same.
NUMBERS = {
    "int16": ("fe0c", -500, 1),
    "uint16": ("fe0c", 65036, 1),
    "int32": ("fffe1dc0", -123456, 1e-3),
    "uint32": ("f1020304", 0xF1020304, 1e-6),
    "int64": ("f102030405060708", 0xF102030405060708 - 2**64, 1e-15),
    "uint64": ("f102030405060708", 0xF102030405060708, 1e-15),
    "float32": ("c2f6e979", Fraction(-0xF6E979, 2**17), 1),
    "float64": ("405edd2f1a9fbe77", Fraction(123.456), 1),
}
# Where each byte of a 2, 4 or 8-byte number comes from.
ORDERS = {
    "ABCD": ("01", "0123", "01234567"),
    "CDAB": ("01", "2301", "67452301"),
    "BADC": ("10", "1032", "10325476"),
    "DCBA": ("10", "3210", "76543210"),
}


def cases():
    for (kind, (digits, raw, scale)), (order, layouts) in product(NUMBERS.items(), ORDERS.items()):
        number = bytes.fromhex(digits)
        wire = bytes(number[int(place)] for place in layouts[len(number) // 4])
        words = [int.from_bytes(wire[n : n + 2]) for n in range(0, len(wire), 2)]
        yield {"type": kind, "order": order, "scale": scale}, words, raw * Fraction(str(scale))


async def write(connection, keys, value):
    point = Point(device="meter", table="holding", address=50, **keys)
    await connection.write(50, point.codec.encode(value, most=value))


@pytest.fixture
def server():
    server = ModbusServer("127.0.0.1", free_port(), no_block=True)
    server.start()
    yield server
    server.stop()


async def test_against_pymodbustcp(server):
    bank = server.data_bank
    with connect({"host": "127.0.0.1", "port": server.port}) as (connection,):
        for keys, words, value in cases():
            bank.set_input_registers(10, words)
            bank.set_holding_registers(20, words)
            assert await reader(connection, 10, table="input", **keys).read() == {10: value}, keys
            assert await reader(connection, 20, **keys).read() == {20: value}, keys
            bank.set_holding_registers(50, [0] * 5)
            await write(connection, keys, value)
            assert bank.get_holding_registers(50, len(words) + 1) == [*words, 0], keys


@pytest.mark.parametrize("framing", ["rtu", "rtu_over_tcp"])
async def test_over_rtu(framing):
    async with FakeDevice(framing) as meter:
        meter.put("holding", 50, [0] * 4)
        with connect(meter.keys) as (connection,):
            for keys, words, value in cases():
                meter.put("input", 10, words)
                assert await reader(connection, 10, table="input", **keys).read() == {10: value}
                await write(connection, keys, value)
                assert meter.writes.pop() == (50, tuple(words)), keys
