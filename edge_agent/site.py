"""The site file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator
from pydantic_core import PydanticKnownError

from edge_agent.devices import Context, Device, Point, as_written, check_lines
from edge_agent.registers import BadValueError
from edge_agent.settings import Name, Table, read_toml, validate
from wem_proto.units import MAX_KW

_Limit = Annotated[float | None, Field(ge=0.001, le=MAX_KW // 1000, validate_default=True)]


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


@dataclass(frozen=True)
class Limits:
    max_kw: int
    max_ramp_kw_per_min: int


LFAS_POINTS = ("lfas_up_mw", "lfas_down_mw", "lfas_base_point_mw")
_WRITTEN = ("setpoint_mw", "watchdog", *LFAS_POINTS)


class Facility(Table):
    # First, so that the check of terminal_mw can see it.
    loads: dict[Name, Point] = Field(default_factory=dict)
    terminal_mw: Annotated[Point | None, Field(validate_default=True)] = None
    sent_out_mw: Point | None = None
    auxiliary_mw: Point | None = None
    frequency_hz: Point | None = None
    wind_speed_m_per_s: Point | None = None
    turbines_available: Point | None = None
    turbines_running: Point | None = None
    setpoint_mw: Point | None = None
    setpoint_basis: Literal["sent_out", "gross"] = "sent_out"
    remote: Point | None = None
    watchdog: Point | None = None
    lfas_up_mw: Point | None = None
    lfas_down_mw: Point | None = None
    lfas_base_point_mw: Point | None = None
    max_mw: _Limit = None
    max_ramp_mw_per_min: _Limit = None

    @property
    def points(self) -> dict[str, Point]:
        own = {name: point for name, point in self if isinstance(point, Point)}
        return own | {f"loads.{name}": point for name, point in self.loads.items()}

    @property
    def measured_points(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if name not in _WRITTEN}

    @property
    def limits(self) -> Limits | None:
        if self.max_mw is None or self.max_ramp_mw_per_min is None:
            return None
        return Limits(
            int(as_written(self.max_mw) * 1000), int(as_written(self.max_ramp_mw_per_min) * 1000)
        )

    @field_validator("terminal_mw")
    @classmethod
    def _something_to_meter(cls, point: Point | None, info: ValidationInfo) -> Point | None:
        if point is None and info.data.get("loads") == {}:
            raise PydanticKnownError("missing")
        return point

    @field_validator(*_WRITTEN)
    @classmethod
    def _writable(cls, point: Point, info: ValidationInfo) -> Point:
        if point.table != "holding":
            raise ValueError('input registers cannot be written; use table = "holding"')
        if info.data.get("terminal_mw", "at fault") is None:
            raise ValueError("it needs terminal_mw, to ramp from")
        return point

    @field_validator("setpoint_basis", "remote", "watchdog", *LFAS_POINTS)
    @classmethod
    def _only_with_a_setpoint(cls, value: object, info: ValidationInfo) -> object:
        if info.data.get("setpoint_mw", "at fault") is None:
            raise ValueError("this key has no use without setpoint_mw")
        return value

    @field_validator("setpoint_basis")
    @classmethod
    def _auxiliary_load_known(cls, basis: str, info: ValidationInfo) -> str:
        sources = (info.data.get(key, "at fault") for key in ("auxiliary_mw", "sent_out_mw"))
        if basis == "gross" and not any(sources):
            raise ValueError("a gross setpoint needs auxiliary_mw or sent_out_mw")
        return basis

    @field_validator("watchdog")
    @classmethod
    def _a_plain_counter(cls, point: Point) -> Point:
        if point.scale != 1 or point.scale_factor_address is not None or point.missing:
            raise ValueError("a watchdog is a plain counter, with no scale and nothing missing")
        return point

    @field_validator(*LFAS_POINTS)
    @classmethod
    def _can_be_disabled(cls, point: Point) -> Point:
        if 0 in point.codec.missing:
            raise ValueError("0 is written to disable it, so cannot be listed as missing")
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
    def _fits_the_registers(cls, max_mw: float | None, info: ValidationInfo) -> float | None:
        for name in ("setpoint_mw", *LFAS_POINTS):
            point = info.data.get(name)
            if max_mw is not None and point is not None and point.scale_factor_address is None:
                try:
                    point.codec.encode(as_written(max_mw), most=as_written(max_mw))
                except BadValueError as error:
                    raise ValueError(f"{error}; check the type and scale of {name}") from error
        return max_mw


class Site(Table):
    poll_seconds: Annotated[float, Field(ge=0.05, le=4)] = 1
    state_dir: _PathText = "state"
    spool_mib: Annotated[int, Field(ge=4, le=2**20)] = 1024
    keep_days: Annotated[int, Field(ge=1, le=3650)] = 7
    coordinator: Coordinator | None = None
    devices: Annotated[dict[Name, Device], Field(min_length=1), AfterValidator(check_lines)]
    facilities: Annotated[dict[Name, Facility], Field(min_length=1)]

    @property
    def poll_ms(self) -> int:
        return round(self.poll_seconds * 1000)

    @field_validator("facilities")
    @classmethod
    def _writes_apart(
        cls, facilities: dict[str, Facility], info: ValidationInfo
    ) -> dict[str, Facility]:
        # Two names may be one device.
        units = {name: (d.endpoint, d.unit_id) for name, d in info.data.get("devices", {}).items()}
        owners: dict[tuple[object, int], str] = {}
        for code, facility in facilities.items():
            for name in set(_WRITTEN) & facility.points.keys():
                point, writer = facility.points[name], f"{code}'s {name}"
                unit = units.get(point.device, point.device)
                for register in point.span:
                    if (owner := owners.setdefault((unit, register), writer)) != writer:
                        raise ValueError(
                            f"{owner} and {writer} are both in register {register} "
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


def _context(document: dict[str, object]) -> Context:
    devices = document.get("devices")
    return Context([n for n in devices if n.isprintable()] if isinstance(devices, dict) else [])
