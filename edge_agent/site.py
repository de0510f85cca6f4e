"""The site file."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from edge_agent import registers
from edge_agent.registers import BadValueError, Codec, NumberType, Order, RegisterTable
from edge_agent.settings import Name, Table, read_toml, suggest, validate
from wem_proto.units import MAX_KW

_Register = Annotated[int, Field(ge=0, le=0xFFFF)]
_Limit = Annotated[float | None, Field(ge=0.001, le=MAX_KW // 1000, validate_default=True)]


@dataclass(frozen=True)
class _Context:
    device_names: list[str]


def _as_written(number: float) -> Fraction:
    """0.1 is a tenth, and not the float nearest to it."""
    return Fraction(repr(number))


def _check_path(path: str) -> str:
    if not path or not path.isprintable():
        raise ValueError(f"{path!r} is not a path; write it with forward slashes")
    return path


def _check_address(address: str) -> str:
    from wem_proto.channel import split_address  # It imports gRPC, which `read` seldom needs.

    split_address(address)
    return address


_PathText = Annotated[str, AfterValidator(_check_path)]


class Coordinator(Table):
    address: Annotated[list[Annotated[str, AfterValidator(_check_address)]], Field(min_length=1)]
    credentials: _PathText

    @field_validator("address", mode="before")
    @classmethod
    def _one_or_many(cls, address: object) -> object:
        return address if isinstance(address, list) else [address]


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
        return Codec(self.type, self.order, _as_written(self.scale), missing)

    @cached_property
    def span(self) -> range:
        return range(self.address, self.address + registers.width(self.type))

    @field_validator("device")
    @classmethod
    def _known_device(cls, device: str, info: ValidationInfo) -> str:
        names = info.context.device_names if isinstance(info.context, _Context) else []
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


@dataclass(frozen=True)
class Limits:
    max_kw: int
    max_ramp_kw_per_min: int


class Facility(Table):
    terminal_mw: Point
    sent_out_mw: Point | None = None
    auxiliary_mw: Point | None = None
    frequency_hz: Point | None = None
    setpoint_mw: Point | None = None
    max_mw: _Limit = None
    max_ramp_mw_per_min: _Limit = None

    @property
    def points(self) -> dict[str, Point]:
        return {name: point for name, point in self if isinstance(point, Point)}

    @property
    def measured_points(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if name != "setpoint_mw"}

    @property
    def limits(self) -> Limits | None:
        if self.max_mw is None or self.max_ramp_mw_per_min is None:
            return None
        return Limits(
            int(_as_written(self.max_mw) * 1000), int(_as_written(self.max_ramp_mw_per_min) * 1000)
        )

    @field_validator("setpoint_mw")
    @classmethod
    def _writable(cls, point: Point) -> Point:
        if point.table != "holding":
            raise ValueError('input registers cannot be written; use table = "holding"')
        return point

    @field_validator("max_mw", "max_ramp_mw_per_min")
    @classmethod
    def _given_with_a_setpoint(cls, limit: float | None, info: ValidationInfo) -> float | None:
        # A setpoint that is itself at fault is absent from the data, where an omitted one is None.
        if limit is None and info.data.get("setpoint_mw", "at fault") is not None:
            raise ValueError("this key is required with setpoint_mw")
        return limit

    @field_validator("max_mw")
    @classmethod
    def _fits_the_setpoint(cls, max_mw: float | None, info: ValidationInfo) -> float | None:
        point = info.data.get("setpoint_mw")
        if max_mw is not None and point is not None and point.scale_factor_address is None:
            try:
                point.codec.encode(_as_written(max_mw), most=_as_written(max_mw))
            except BadValueError as error:
                raise ValueError(f"{error}; check the type and scale of setpoint_mw") from error
        return max_mw


class Site(Table):
    poll_seconds: Annotated[float, Field(ge=0.05, le=4)] = 1
    state_dir: _PathText = "state"
    coordinator: Coordinator | None = None
    devices: Annotated[dict[Name, Device], Field(min_length=1)]
    facilities: Annotated[dict[Name, Facility], Field(min_length=1)]

    @property
    def poll_ms(self) -> int:
        return round(self.poll_seconds * 1000)

    @field_validator("facilities")
    @classmethod
    def _setpoints_apart(cls, facilities: dict[str, Facility]) -> dict[str, Facility]:
        owners: dict[tuple[str, int], str] = {}
        for code, facility in facilities.items():
            if (point := facility.setpoint_mw) is None:
                continue
            for register in point.span:
                if (owner := owners.setdefault((point.device, register), code)) != code:
                    raise ValueError(
                        f"{owner} and {code} both have their setpoint_mw in register {register} "
                        f"of {point.device}; give each its own"
                    )
        return facilities


class ConnectedSite(Site):
    coordinator: Coordinator


def load_site(path: Path) -> Site:
    document = read_toml(path)
    return validate(Site, document, path, _context(document))


def load_connected_site(path: Path) -> ConnectedSite:
    document = read_toml(path)
    return validate(ConnectedSite, document, path, _context(document))


def _context(document: dict[str, object]) -> _Context:
    devices = document.get("devices")
    return _Context([n for n in devices if n.isprintable()] if isinstance(devices, dict) else [])
