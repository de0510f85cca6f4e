"""Finding an inverter or a meter in a SunSpec device's chain of models."""

from dataclasses import dataclass

from edge_agent.commissioning.profiles import PLAUSIBLE_HZ, WATTS, Keys
from edge_agent.modbus import Connection, DeviceError
from wem_proto.errors import WemError

MARKER = (0x5375, 0x6E53)  # "SunS"
BASES = (40000, 0, 50000)
END = 0xFFFF
_MOST_MODELS = 100
_NOT_IMPLEMENTED = {"int16": -32768, "uint16": 65535}


@dataclass(frozen=True)
class Layout:
    """Offsets are from the model's ID register."""

    models: tuple[int, ...]
    watts: int
    watts_factor: int
    hertz: int
    hertz_factor: int
    hertz_type: str


LAYOUTS = {
    "inverter": Layout((101, 102, 103), 14, 15, 16, 17, "uint16"),
    "meter": Layout((201, 202, 203, 204), 18, 22, 16, 17, "int16"),
}


@dataclass(frozen=True)
class Model:
    id: int
    address: int
    length: int

    def fits(self, layout: Layout) -> bool:
        last = max(layout.watts_factor, layout.hertz_factor)
        return self.id in layout.models and last < 2 + self.length

    def points(self, layout: Layout) -> dict[str, Keys]:
        def point(offset: int, factor: int, kind: str) -> Keys:
            return {
                "table": "holding",
                "address": self.address + offset,
                "type": kind,
                "scale_factor_address": self.address + factor,
                "missing": [_NOT_IMPLEMENTED[kind]],
            }

        frequency = point(layout.hertz, layout.hertz_factor, layout.hertz_type)
        return {
            "terminal_mw": point(layout.watts, layout.watts_factor, "int16") | {"scale": WATTS},
            "frequency_hz": frequency | {"plausible": PLAUSIBLE_HZ},
        }


async def discover(connection: Connection, kind: str) -> list[Model]:
    """The device's models of this kind, of which there is at least one."""
    models, broken = await _walk(connection, await _find_marker(connection) + len(MARKER))
    if found := [model for model in models if model.fits(LAYOUTS[kind])]:
        return found
    others = [name for name, layout in LAYOUTS.items() if any(m.fits(layout) for m in models)]
    remedy = f"sunspec-{others[0]}" if others else "other, then `wem-edge probe`"
    listed = ", ".join(dict.fromkeys(str(model.id) for model in models)) or "none"
    raise WemError(
        f"The device has no SunSpec {kind} with integers and scale factors. "
        f"Its models are: {listed}{broken}. Use --profile {remedy}."
    )


async def _find_marker(connection: Connection) -> int:
    answers = []
    for base in BASES:
        try:
            if await connection.read("holding", range(base, base + len(MARKER))) == MARKER:
                return base
            answers.append(f"  {base}: it holds something else")
        except DeviceError as error:
            answers.append(f"  {base}: {error}")
    remedy = "Check the address and --unit-id, and that SunSpec is turned on in the device."
    raise WemError("\n".join(["No SunSpec marker was found in holding register", *answers, remedy]))


async def _walk(connection: Connection, address: int) -> tuple[list[Model], str]:
    """The models, and what broke the chain if it did not end as it should."""
    models: list[Model] = []
    while len(models) < _MOST_MODELS and address + 2 <= 0x10000:
        try:
            number, length = await connection.read("holding", range(address, address + 2))
        except DeviceError as error:
            return models, f"; then {error}"
        if number in (END, 0):
            return models, ""
        if address + 2 + length > 0x10000:
            break
        models.append(Model(number, address, length))
        address += 2 + length
    return models, "; the chain has no end"
