"""Simulated plant: the file that describes it, and its physics. No I/O."""

import math
import random
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from edge_agent.commissioning.profiles import SIMULATED
from edge_agent.settings import Name, Table, suggest
from wem_proto.market_time import MINUTE_MS, SECOND_MS
from wem_proto.units import MAX_KW

_Mw = Annotated[float, Field(ge=0, le=MAX_KW // 1000)]

# The wind is a sum of swells: each one's period in minutes, and its share of `initial_mw`.
_SWELLS = ((173, 0.2), (61, 0.1), (17, 0.03))
_FREQUENCY_NOISE_HZ = 0.02


class PlantSettings(Table):
    port: Annotated[int, Field(ge=0, le=65535)] = 0
    kind: Literal["thermal", "wind", "load"]
    capacity_mw: Annotated[_Mw, Field(gt=0)]
    initial_mw: _Mw
    ramp_mw_per_min: Annotated[float | None, Field(gt=0, validate_default=True)] = None
    floor_mw: _Mw = 0  # what a load cannot shed
    noise_mw: _Mw = 0
    auxiliary_mw: _Mw = 0
    setpoint_basis: Literal["sent_out", "gross"] = "sent_out"
    watchdog_seconds: Annotated[float | None, Field(gt=0, le=3600)] = None
    profile: str = "simulator"

    @field_validator("initial_mw", "auxiliary_mw")
    @classmethod
    def _within_capacity(cls, mw: float, info: ValidationInfo) -> float:
        if mw > info.data.get("capacity_mw", math.inf):
            raise ValueError("should be at most capacity_mw")
        return mw

    @field_validator("profile")
    @classmethod
    def _can_be_simulated(cls, profile: str) -> str:
        if profile not in SIMULATED:
            raise ValueError(f"{profile!r:.60} cannot be simulated; {suggest(profile, SIMULATED)}")
        return profile

    @field_validator("ramp_mw_per_min")
    @classmethod
    def _given_if_thermal(cls, ramp: float | None, info: ValidationInfo) -> float | None:
        if ramp is None and info.data.get("kind") == "thermal":
            raise ValueError("this key is required for a thermal plant")
        return ramp


class PlantsFile(Table):
    seed: int = 0
    plants: Annotated[dict[Name, PlantSettings], Field(min_length=1)]


class Plant:
    """Call `advance` before changing anything, so that the change acts from then on."""

    def __init__(self, settings: PlantSettings, seed: str, steady_ms: int) -> None:
        self._settings = settings
        self._random = random.Random(seed)
        self._phases = [self._random.uniform(0, math.tau) for _ in _SWELLS]
        self._start_ms = self._steady_ms = steady_ms
        self._output_mw = settings.initial_mw
        self._error_mw = self._error_hz = 0.0
        self._watchdog = 0
        self._watchdog_due_ms = math.inf
        # What the controller adds to its setpoint to get terminal MW.
        self._added_mw = settings.auxiliary_mw if settings.setpoint_basis == "sent_out" else 0
        self._wanted_mw = (
            settings.initial_mw if settings.kind == "thermal" else settings.capacity_mw
        )
        self.setpoint_mw = max(0, self._wanted_mw - self._added_mw)
        self.auxiliary_mw = settings.auxiliary_mw
        self.grid_hz = 50.0
        self.remote = True
        self.tripped = False
        self.lfas_up_mw = self.lfas_down_mw = self.lfas_base_point_mw = 0.0
        self.agc_signal = 0.0  # from -1, all that is enabled down, to 1, all that is enabled up

    @property
    def terminal_mw(self) -> float:
        return 0 if self.tripped else self._output_mw + self._error_mw

    @property
    def sent_out_mw(self) -> float:
        return self.terminal_mw - self.auxiliary_mw

    @property
    def frequency_hz(self) -> float:
        return self.grid_hz + self._error_hz

    @property
    def watchdog(self) -> int:
        return self._watchdog

    @watchdog.setter
    def watchdog(self, count: int) -> None:
        if count != self._watchdog and (seconds := self._settings.watchdog_seconds):
            self._watchdog_due_ms = self._steady_ms + seconds * SECOND_MS
        self._watchdog = count

    def advance(self, steady_ms: int) -> None:
        """Move on to this time, under the present setpoint."""
        if self.tripped:
            self._output_mw = 0
        if steady_ms <= self._steady_ms:
            return
        if self._steady_ms < self._watchdog_due_ms < steady_ms:
            self._move(math.ceil(self._watchdog_due_ms))
        self._move(steady_ms)
        self._error_mw = self._settings.noise_mw * self._random.uniform(-1, 1)
        self._error_hz = _FREQUENCY_NOISE_HZ * self._random.uniform(-1, 1)

    def _move(self, steady_ms: int) -> None:
        settings = self._settings
        following = self.remote and self._steady_ms < self._watchdog_due_ms
        if following:
            enabled_mw = self.lfas_up_mw if self.agc_signal > 0 else self.lfas_down_mw
            asked_mw = self.setpoint_mw + self._added_mw + self.agc_signal * enabled_mw
            self._wanted_mw = min(max(asked_mw, 0), settings.capacity_mw)
        if self.tripped:
            self._output_mw = 0
        elif settings.kind == "wind":
            self._output_mw = min(self._wanted_mw, self._available_mw(steady_ms))
        elif settings.kind == "load":
            self._output_mw = min(max(self._wanted_mw, settings.floor_mw), settings.initial_mw)
        elif following:
            minutes = (steady_ms - self._steady_ms) / MINUTE_MS
            reach_mw = (settings.ramp_mw_per_min or 0) * minutes
            self._output_mw += max(-reach_mw, min(self._wanted_mw - self._output_mw, reach_mw))
        self._steady_ms = steady_ms

    def _available_mw(self, steady_ms: int) -> float:
        minutes = (steady_ms - self._start_ms) / MINUTE_MS
        # Each swell starts from nothing, so that the output starts at `initial_mw`.
        swell = sum(
            share * math.sin(math.tau * minutes / period) * math.cos(phase + minutes / period)
            for (period, share), phase in zip(_SWELLS, self._phases, strict=True)
        )
        return self._settings.initial_mw * (1 + swell)
