"""The site file's devices, and the points that are read from them."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticKnownError

from edge_agent import registers
from edge_agent.registers import BadValueError, Codec, NumberType, Order, RegisterTable
from edge_agent.settings import Table, suggest

_Register = Annotated[int, Field(ge=0, le=0xFFFF)]


@dataclass(frozen=True)
class Context:
    device_names: list[str]


def as_written(number: float) -> Fraction:
    """0.1 is a tenth, and not the float nearest to it."""
    return Fraction(repr(number))


class Device(Table):
    # First, since whether it is a number or a name decides what the other keys may be.
    port: int | str
    host: Annotated[str | None, Field(validate_default=True)] = None
    framing: Literal["tcp", "rtu_over_tcp", "rtu"] = "tcp"
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    timeout_seconds: Annotated[float, Field(ge=0.01, le=60)] = 1
    connect_pause_seconds: Annotated[float, Field(ge=0, le=60)] = 0
    request_gap_seconds: Annotated[float, Field(ge=0, le=4)] = 0
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 9600
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1

    @property
    def endpoint(self) -> str:
        """`HOST:PORT`, or the serial port's name."""
        if self.host is None:
            return str(self.port)
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @model_validator(mode="before")
    @classmethod
    def _serial_is_rtu(cls, keys: object) -> object:
        if isinstance(keys, dict) and _is_port_name(keys.get("port")):
            return {"framing": "rtu", **keys}
        return keys

    @field_validator("port", mode="before")
    @classmethod
    def _number_or_name(cls, port: object) -> object:
        if _is_port_name(port) or (type(port) is int and 1 <= port <= 65535):
            return port
        if isinstance(port, str) and port.strip().isdigit():
            raise PydanticKnownError("int_type")
        raise ValueError(
            "should be a number from 1 to 65535, or a serial port's full path "
            f'such as "/dev/ttyUSB0", not {port!r:.60}'
        )

    @field_validator("host")
    @classmethod
    def _host_alone(cls, host: str | None, info: ValidationInfo) -> str | None:
        port = info.data.get("port")
        if host is None:
            if isinstance(port, int):
                raise PydanticKnownError("missing")
            return None
        if isinstance(port, str):
            raise ValueError("a serial port has no host; leave it out, or give a port number")
        name, ipv6 = r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", r"[0-9A-Fa-f]*:[0-9A-Fa-f]*:[\w:.%]*"
        if len(host) > 253 or not re.fullmatch(f"{name}|{ipv6}", host, re.ASCII):
            raise ValueError(f"{host!r:.60} is not a host name or IP address; give the port apart")
        return host

    @field_validator("framing")
    @classmethod
    def _suits_the_port(cls, framing: str, info: ValidationInfo) -> str:
        port = info.data.get("port")
        if isinstance(port, str) and framing != "rtu":
            raise ValueError('a serial port carries only "rtu"; leave this key out')
        if isinstance(port, int) and framing == "rtu":
            raise ValueError('"rtu" is for a serial port; through a gateway use "rtu_over_tcp"')
        return framing

    @field_validator("unit_id")
    @classmethod
    def _not_broadcast(cls, unit_id: int, info: ValidationInfo) -> int:
        if unit_id == 0 and info.data.get("framing", "tcp") != "tcp":
            raise ValueError("0 addresses every device on an RTU line; give this device's own id")
        return unit_id

    @field_validator("baud", "parity", "stop_bits")
    @classmethod
    def _serial_only(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(info.data.get("port"), int):
            raise ValueError("this key is for a serial port; set a gateway's line on the gateway")
        return value


def _is_port_name(port: object) -> bool:
    return isinstance(port, str) and port.startswith("/") and port.isprintable()


def shared_lines(devices: Mapping[str, Device]) -> list[dict[str, Device]]:
    """The devices, grouped by the connection that they use."""
    lines = []
    for group in _by_endpoint(devices):
        # Modbus TCP devices are independent, unless the hardware takes only one client.
        if any(d.framing != "tcp" or d.connect_pause_seconds for d in group.values()):
            lines.append(group)
        else:
            lines.extend({name: device} for name, device in group.items())
    return lines


def check_lines(devices: dict[str, Device]) -> dict[str, Device]:
    """Refuse devices that are at one port but disagree on how to speak there."""
    for group in _by_endpoint(devices):
        (first, settings), *others = group.items()
        for (name, device), key in product(others, ("framing", "baud", "parity", "stop_bits")):
            if (ours := getattr(settings, key)) != (theirs := getattr(device, key)):
                raise ValueError(
                    f"{first} and {name} share {device.endpoint}, but have {key} {ours} and "
                    f"{theirs}; give both the same"
                )
    return devices


def _by_endpoint(devices: Mapping[str, Device]) -> Iterable[dict[str, Device]]:
    groups: dict[tuple[str, int | str], dict[str, Device]] = {}
    for name, device in devices.items():
        groups.setdefault(((device.host or "").lower(), device.port), {})[name] = device
    return groups.values()


class Point(Table):
    device: str
    table: RegisterTable
    type: NumberType
    address: _Register
    order: Order = "ABCD"
    scale: float = 1
    scale_factor_address: _Register | None = None
    missing: list[object] = Field(default_factory=list)
    plausible: list[float] | None = None

    @cached_property
    def codec(self) -> Codec:
        missing = frozenset(
            registers.sentinel(self.type, raw)
            for raw in self.missing
            if isinstance(raw, int | float)
        )
        ends = self.plausible
        plausible = (as_written(ends[0]), as_written(ends[1])) if ends else None
        return Codec(self.type, self.order, as_written(self.scale), missing, plausible)

    @cached_property
    def span(self) -> range:
        return range(self.address, self.address + registers.width(self.type))

    @field_validator("device")
    @classmethod
    def _known_device(cls, device: str, info: ValidationInfo) -> str:
        names = info.context.device_names if isinstance(info.context, Context) else []
        if names and device not in names:
            raise ValueError(f"there is no device {device!r:.60}; {suggest(device, names)}")
        return device

    @field_validator("address")
    @classmethod
    def _fits_the_table(cls, address: int, info: ValidationInfo) -> int:
        if "type" in info.data and address + registers.width(info.data["type"]) > 0x10000:
            raise ValueError(f"a {info.data['type']} here would run past the last register, 65535")
        return address

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("0 would make every reading zero; leave it out for no scaling")
        return scale

    @field_validator("scale_factor_address")
    @classmethod
    def _apart_from_the_value(cls, address: int, info: ValidationInfo) -> int:
        if {"type", "address"} <= info.data.keys() and (
            0 <= address - info.data["address"] < registers.width(info.data["type"])
        ):
            raise ValueError(f"register {address} is part of the value itself")
        return address

    @field_validator("missing")
    @classmethod
    def _can_occur(cls, missing: list[object], info: ValidationInfo) -> list[object]:
        for raw in missing:
            if isinstance(raw, bool) or not isinstance(raw, int | float):
                raise ValueError(f"should list numbers without quotes, not {raw!r:.60}")
            try:
                registers.sentinel(info.data.get("type", "float64"), raw)
            except BadValueError as error:
                raise ValueError(f"{error}; give the raw value, before scaling") from error
        return missing

    @field_validator("plausible", mode="before")
    @classmethod
    def _low_then_high(cls, ends: object) -> object:
        match ends:
            case None:
                return None
            case [int() | float() as low, int() | float() as high] if (
                -math.inf < low < high < math.inf
            ):
                return ends
        raise ValueError(f"should be two numbers, the lower first, like [0, 120], not {ends!r:.60}")
