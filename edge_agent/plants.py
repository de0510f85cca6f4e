"""Simulated plant: the file that describes it, and its physics. No I/O."""

import math
import random
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from edge_agent.settings import Name, Table
from wem_proto.market_time import MINUTE_MS
from wem_proto.units import MAX_KW

_Mw = Annotated[float, Field(ge=0, le=MAX_KW // 1000)]

# The wind is a sum of swells: each one's period in minutes, and its share of `initial_mw`.
_SWELLS = ((173, 0.2), (61, 0.1), (17, 0.03))
_FREQUENCY_NOISE_HZ = 0.02


class PlantSettings(Table):
    port: Annotated[int, Field(ge=0, le=65535)] = 0
    kind: Literal["thermal", "wind"]
    capacity_mw: Annotated[_Mw, Field(gt=0)]
    initial_mw: _Mw
    ramp_mw_per_min: Annotated[float | None, Field(gt=0, validate_default=True)] = None
    noise_mw: _Mw = 0

    @field_validator("initial_mw")
    @classmethod
    def _within_capacity(cls, initial_mw: float, info: ValidationInfo) -> float:
        if initial_mw > info.data.get("capacity_mw", math.inf):
            raise ValueError("should be at most capacity_mw")
        return initial_mw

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
    def __init__(self, settings: PlantSettings, seed: str, steady_ms: int) -> None:
        self._settings = settings
        self._random = random.Random(seed)
        self._phases = [self._random.uniform(0, math.tau) for _ in _SWELLS]
        self._start_ms = self._steady_ms = steady_ms
        self._output_mw = settings.initial_mw
        self.setpoint_mw = settings.capacity_mw if settings.kind == "wind" else settings.initial_mw
        self.terminal_mw = settings.initial_mw
        self.frequency_hz = 50.0

    def advance(self, steady_ms: int) -> None:
        """Move on to this time, under the present setpoint."""
        if steady_ms <= self._steady_ms:
            return
        settings = self._settings
        wanted_mw = min(max(self.setpoint_mw, 0), settings.capacity_mw)
        if settings.kind == "wind":
            self._output_mw = min(wanted_mw, self._available_mw(steady_ms))
        else:
            minutes = (steady_ms - self._steady_ms) / MINUTE_MS
            reach_mw = (settings.ramp_mw_per_min or 0) * minutes
            self._output_mw += max(-reach_mw, min(wanted_mw - self._output_mw, reach_mw))
        self._steady_ms = steady_ms
        self.terminal_mw = self._output_mw + settings.noise_mw * self._random.uniform(-1, 1)
        self.frequency_hz = 50 + _FREQUENCY_NOISE_HZ * self._random.uniform(-1, 1)

    def _available_mw(self, steady_ms: int) -> float:
        minutes = (steady_ms - self._start_ms) / MINUTE_MS
        # Each swell starts from nothing, so that the output starts at `initial_mw`.
        swell = sum(
            share * math.sin(math.tau * minutes / period) * math.cos(phase + minutes / period)
            for (period, share), phase in zip(_SWELLS, self._phases, strict=True)
        )
        return self._settings.initial_mw * (1 + swell)
