"""The site file's devices, and the points that are read from them."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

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
    host: str
    port: Annotated[int, Field(ge=1, le=65535)]
    framing: Literal["tcp", "rtu_over_tcp"] = "tcp"
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    timeout_seconds: Annotated[float, Field(ge=0.01, le=60)] = 1

    @field_validator("host")
    @classmethod
    def _host_alone(cls, host: str) -> str:
        name, ipv6 = r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", r"[0-9A-Fa-f]*:[0-9A-Fa-f]*:[\w:.%]*"
        if len(host) > 253 or not re.fullmatch(f"{name}|{ipv6}", host, re.ASCII):
            raise ValueError(f"{host!r:.60} is not a host name or IP address; give the port apart")
        return host

    @field_validator("unit_id")
    @classmethod
    def _not_broadcast(cls, unit_id: int, info: ValidationInfo) -> int:
        if unit_id == 0 and info.data.get("framing") == "rtu_over_tcp":
            raise ValueError("0 addresses every device on an RTU line; give this device's own id")
        return unit_id


class Point(Table):
    device: str
    table: RegisterTable
    type: NumberType
    address: _Register
    order: Order = "ABCD"
    scale: float = 1
    scale_factor_address: _Register | None = None
    missing: list[object] = Field(default_factory=list)

    @cached_property
    def codec(self) -> Codec:
        missing = frozenset(
            registers.sentinel(self.type, raw)
            for raw in self.missing
            if isinstance(raw, int | float)
        )
        return Codec(self.type, self.order, as_written(self.scale), missing)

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
