"""Where known meters keep their readings."""

from dataclasses import dataclass, field

from edge_agent.settings import suggest
from wem_proto.errors import InputError

# A point's keys as the site file has them, without its device.
Keys = dict[str, object]

BENCH_PORT = 5020
BENCH_CAPACITY_MW = 100
BENCH_RAMP_MW_PER_MIN = 30

WATTS, KILOWATTS = 1e-6, 1e-3
# A meter with no voltage on it gives 0 Hz, which must not pass for the grid's frequency.
PLAUSIBLE_HZ = [40, 60]

_FROM_DRIVERS = (
    "The addresses come from open drivers, not from the maker's manual: "
    "compare the readings with the panel."
)


@dataclass(frozen=True)
class Profile:
    device: str
    source: str = _FROM_DRIVERS
    points: dict[str, Keys] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    # The kind of SunSpec model to find on the device, instead of fixed points.
    sunspec: str | None = None
    export_sign: str = "positive"


def _float32(table: str, address: int, **more: object) -> Keys:
    return {"table": table, "address": address, "type": "float32", **more}


def _meter(device: str, table: str, power: int, scale: float, frequency: int) -> Profile:
    points = {
        "terminal_mw": _float32(table, power, scale=scale),
        "frequency_hz": _float32(table, frequency, plausible=PLAUSIBLE_HZ),
    }
    return Profile(device, points=points)


PROFILES = {
    "eastron-sdm630": _meter("Eastron SDM630", "input", 52, WATTS, 70),
    "janitza-umg96rm-e": _meter("Janitza UMG 96RM-E", "holding", 19026, WATTS, 19050),
    "schneider-iem3000": _meter("Schneider iEM3000", "holding", 3059, KILOWATTS, 3109),
    "schneider-pm5100": _meter("Schneider PM5100", "holding", 3059, KILOWATTS, 3109),
    "sunspec-inverter": Profile("SunSpec inverter, model 101, 102 or 103", sunspec="inverter"),
    "sunspec-meter": Profile(
        "SunSpec meter, model 201, 202, 203 or 204", sunspec="meter", export_sign="negative"
    ),
    "simulator": Profile(
        "A plant of `wem-edge simulate`, with its setpoint",
        "The limits are those of the plant that is simulated when there is no file.",
        {
            "terminal_mw": _float32("input", 0),
            "frequency_hz": _float32("input", 2, plausible=PLAUSIBLE_HZ),
            "auxiliary_mw": _float32("input", 4),
            "setpoint_mw": _float32("holding", 100),
            "remote": {"table": "holding", "address": 102, "type": "uint16"},
            "watchdog": {"table": "holding", "address": 103, "type": "uint16"},
        },
        {"max_mw": BENCH_CAPACITY_MW, "max_ramp_mw_per_min": BENCH_RAMP_MW_PER_MIN},
    ),
    "other": Profile("Any other device", "It has no points: find them with `wem-edge probe`."),
}
SIMULATED = [name for name, profile in PROFILES.items() if profile.points or profile.sunspec]


def find_profile(name: str) -> Profile:
    if name not in PROFILES:
        raise InputError(
            f"There is no profile {name!r:.60}; {suggest(name, list(PROFILES))} "
            "(`wem-edge profiles` describes them.)"
        )
    return PROFILES[name]
