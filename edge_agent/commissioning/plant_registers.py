"""What a simulated plant's registers hold, and what writing to them does."""

import math
import struct
from typing import cast

from pymodbus.constants import ExcCodes

from edge_agent.commissioning import sunspec
from edge_agent.commissioning.profiles import PROFILES, Profile
from edge_agent.plants import Plant
from edge_agent.registers import RegisterTable, Words

SETPOINT, REMOTE, WATCHDOG, TRIPPED, GRID_HZ = 100, 102, 103, 110, 112
LFAS_UP, LFAS_DOWN, LFAS_BASE_POINT, AGC_SIGNAL = 120, 122, 124, 126
_LFAS = {LFAS_UP: "lfas_up_mw", LFAS_DOWN: "lfas_down_mw", LFAS_BASE_POINT: "lfas_base_point_mw"}
_WIDTHS = {REMOTE: 1, WATCHDOG: 1, TRIPPED: 1} | dict.fromkeys(
    (SETPOINT, GRID_HZ, *_LFAS, AGC_SIGNAL), 2
)
_MOST_HZ = 100

# Each kind's model, and its length in registers.
_SUNSPEC_MODELS = {"inverter": (103, 50), "meter": (203, 105)}
_COMMON_MODEL = (1, 66, *[0] * 66)


def contents(plant: Plant, profile: str, table: RegisterTable) -> dict[int, Words]:
    """Runs of registers, by their first address: the controller's, and any meter's."""
    if table == "input":
        own = {
            0: _floats(plant.terminal_mw, plant.frequency_hz, plant.auxiliary_mw, plant.sent_out_mw)
        }
    else:
        own = {
            SETPOINT: (*_floats(plant.setpoint_mw), int(plant.remote), plant.watchdog),
            TRIPPED: (int(plant.tripped),),
            GRID_HZ: _floats(plant.grid_hz),
            LFAS_UP: _floats(*(getattr(plant, name) for name in _LFAS.values()), plant.agc_signal),
        }
    return own if profile == "simulator" else own | _meter(plant, PROFILES[profile], table)


def write(plant: Plant, address: int, words: Words) -> ExcCodes | None:
    """A request writes one whole value."""
    if _WIDTHS.get(address) != len(words):
        return ExcCodes.ILLEGAL_ADDRESS
    value = struct.unpack(">f", struct.pack(">2H", *words))[0] if len(words) == 2 else words[0]
    if address == SETPOINT and math.isfinite(value):
        plant.setpoint_mw = value
    elif address == REMOTE and value in (0, 1):
        plant.remote = bool(value)
    elif address == WATCHDOG:
        plant.watchdog = words[0]
    elif address == TRIPPED and value in (0, 1):
        plant.tripped = bool(value)
    elif address == GRID_HZ and 0 <= value <= _MOST_HZ:
        plant.grid_hz = value
    elif address in _LFAS and 0 <= value < math.inf:
        setattr(plant, _LFAS[address], value)
    elif address == AGC_SIGNAL and -1 <= value <= 1:
        plant.agc_signal = value
    else:
        return ExcCodes.ILLEGAL_VALUE
    return None


def _meter(plant: Plant, profile: Profile, table: RegisterTable) -> dict[int, Words]:
    mw = -plant.terminal_mw if profile.export_sign == "negative" else plant.terminal_mw
    if profile.sunspec and table == "holding":
        return {sunspec.BASES[0]: _sunspec(profile.sunspec, mw * 1e6, plant.frequency_hz)}
    values = {"terminal_mw": mw, "frequency_hz": plant.frequency_hz}
    return {
        cast(int, keys["address"]): _floats(values[name] / cast(float, keys.get("scale", 1)))
        for name, keys in profile.points.items()
        if keys["table"] == table
    }


def _sunspec(kind: str, watts: float, hertz: float) -> Words:
    layout, (number, length) = sunspec.LAYOUTS[kind], _SUNSPEC_MODELS[kind]
    model = [number, length, *[0] * length]
    # As on real inverters, the scale factor moves with the output.
    factor = next(power for power in range(10) if abs(round(watts / 10**power)) < 2**15)
    model[layout.watts], model[layout.watts_factor] = round(watts / 10**factor), factor
    model[layout.hertz], model[layout.hertz_factor] = max(0, round(hertz * 100)), -2
    return (*sunspec.MARKER, *_COMMON_MODEL, *(word & 0xFFFF for word in model), sunspec.END, 0)


def _floats(*values: float) -> Words:
    return struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values))
