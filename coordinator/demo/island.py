"""The invented market that the demo runs, as the files that a real one would be given."""

import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from wem_proto.market_time import INTERVAL_MS, MARKET_ZONE, MINUTE_MS, format_time, from_datetime

FIRST_INTERVAL_MS = from_datetime(datetime(2026, 3, 2, 16, 30, tzinfo=MARKET_ZONE))
# Early enough for the sites to report before the first BMO is fixed.
START_MS = FIRST_INTERVAL_MS - 17 * MINUTE_MS
POLL_SECONDS = 4


class Plant(NamedTuple):
    site: str
    participant: str
    type: str
    capacity_mw: int
    loss_factor: str
    ramp_mw_per_min: int
    initial_mw: int
    fuel: str = "non_liquid"
    spinning_reserve_class: str = "none"
    floor_mw: int = 0


PORTFOLIO = "ISLAND_PORTFOLIO"
PLANTS = {
    "HARBOUR_G1": Plant(
        "harbour", "ISLAND_POWER", "portfolio_unit", 200, "1", 4, 110, "non_liquid", "c"
    ),
    "HARBOUR_G2": Plant("harbour", "ISLAND_POWER", "portfolio_unit", 200, "1", 4, 110),
    "QUARRY_CCGT": Plant("quarry", "QUARRY_ENERGY", "scheduled", 160, "0.9874", 3, 100),
    "MILL_COGEN": Plant("mill", "MILL_SUGAR", "scheduled", 60, "1.0112", 1, 35),
    "SALTPAN_GT": Plant("saltpan", "SALTPAN_PEAKING", "scheduled", 80, "0.9931", 8, 0, "liquid"),
    "CAPE_WIND": Plant("cape", "CAPE_RENEWABLES", "non_scheduled", 90, "0.9655", 30, 45),
}
_OFFERS: dict[str, list[tuple[str | float, int]]] = {
    PORTFOLIO: [("MIN", 140), (28, 80), (46, 60), (74, 50), (118, 40), (260, 30)],
    "QUARRY_CCGT": [(-40, 70), (37.5, 40), (61, 30), (96, 20)],
    "MILL_COGEN": [("MIN", 30), (53, 15), (84, 15)],
    "SALTPAN_GT": [(142, 40), (390, 40)],
    "CAPE_WIND": [(-35, 90)],
}
# Net Contract Position and consumption, in MWh an interval. They net to zero.
_POSITIONS = {
    "ISLAND_POWER": (120, 0),
    "QUARRY_ENERGY": (55, 0),
    "MILL_SUGAR": (10, 6),
    "COAST_RETAIL": (-185, 190),
}
_KINDS = {"non_scheduled": "wind", "load": "load"}
_GENERATOR_POINTS = {
    "terminal_mw": ("input", 0),
    "frequency_hz": ("input", 2),
    "setpoint_mw": ("holding", 100),
    "lfas_up_mw": ("holding", 120),
    "lfas_down_mw": ("holding", 122),
    "lfas_base_point_mw": ("holding", 124),
}


def _demand_mw(interval: int) -> int:
    """Climbs to an evening peak, then falls through the night."""
    return round(440 + 185 * math.sin(math.pi * interval / 12) * (1 if interval < 12 else 0.4))


def write_table(path: Path, header: str, rows: Iterable[Iterable[object]]) -> None:
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]), "utf-8")


def write_market(folder: Path, intervals: int) -> None:
    folder.mkdir()
    # The horizon reaches past the last interval that the demo settles.
    starts = [format_time(FIRST_INTERVAL_MS + n * INTERVAL_MS) for n in range(intervals + 8)]
    facilities: list[Iterable[object]] = [
        (PORTFOLIO, "ISLAND_POWER", "portfolio", 400, 1, 8, 8, "", "")
    ]
    for code, plant in PLANTS.items():
        ramp = "" if plant.type == "non_scheduled" else plant.ramp_mw_per_min
        facilities.append((code, *plant[1:5], ramp, ramp, plant.fuel, plant.spinning_reserve_class))
    write_table(
        folder / "facilities.csv",
        "facility,participant,type,capacity_mw,loss_factor,"
        "ramp_up_mw_per_min,ramp_down_mw_per_min,fuel,spinning_reserve_class",
        facilities,
    )
    write_table(
        folder / "offers.csv",
        "facility,price,quantity_mw",
        ((code, *pair) for code, pairs in _OFFERS.items() for pair in pairs),
    )
    write_table(
        folder / "demand.csv", "interval,rdq_mw", ((t, _demand_mw(n)) for n, t in enumerate(starts))
    )
    write_table(
        folder / "non_scheduled_forecasts.csv",
        "interval,facility,eoi_mw",
        ((start, "CAPE_WIND", PLANTS["CAPE_WIND"].initial_mw) for start in starts),
    )
    write_table(
        folder / "positions.csv",
        "interval,participant,ncp_mwh,consumption_mwh",
        ((start, name, *position) for start in starts for name, position in _POSITIONS.items()),
    )


def write_lfas(folder: Path) -> None:
    """They offer less than is needed, so the portfolio is called as backup."""
    write_table(
        folder / "lfas_offers.csv",
        "facility,up_mw,up_price,down_mw,down_price,base_point_mw",
        [("QUARRY_CCGT", 10, 12, 10, 8, 80), ("MILL_COGEN", 5, 9.5, 5, 6, 35)],
    )
    starts = (format_time(FIRST_INTERVAL_MS + n * INTERVAL_MS) for n in range(96))
    write_table(
        folder / "lfas_requirements.csv", "interval,up_mw,down_mw", ((t, 20, 15) for t in starts)
    )


def sites(plants: Mapping[str, Plant]) -> dict[str, dict[str, Plant]]:
    names = dict.fromkeys(plant.site for plant in plants.values())
    return {site: {c: plant for c, plant in plants.items() if plant.site == site} for site in names}


def plants_toml(plants: Mapping[str, Plant]) -> str:
    return "seed = 1\n" + "".join(
        f"""
[plants.{code}]
port = 0
kind = "{_KINDS.get(plant.type, "thermal")}"
capacity_mw = {plant.capacity_mw}
initial_mw = {plant.initial_mw}
floor_mw = {plant.floor_mw}
ramp_mw_per_min = {plant.ramp_mw_per_min}
noise_mw = 0.15
"""
        for code, plant in plants.items()
    )


def site_toml(plants: Mapping[str, Plant], address: str, ports: Mapping[str, int]) -> str:
    head = f"""poll_seconds = {POLL_SECONDS}

[coordinator]
address = "{address}"
credentials = "credentials"
"""
    return head + "".join(
        f"""
[devices.{code}]
host = "127.0.0.1"
port = {ports[code]}
timeout_seconds = 10

[facilities.{code}]
{"".join(_points(code, plant))}max_mw = {plant.capacity_mw}
max_ramp_mw_per_min = {plant.ramp_mw_per_min}
"""
        for code, plant in plants.items()
    )


def _points(code: str, plant: Plant) -> Iterator[str]:
    points = _GENERATOR_POINTS | ({"remote": ("holding", 102)} if code == "MILL_COGEN" else {})
    if plant.type == "load":
        points = {
            "terminal_mw": ("input", 0),
            f"loads.{code}_1": ("input", 0),
            "setpoint_mw": ("holding", 100),
        }
    for name, (table, address) in points.items():
        kind = "uint16" if name == "remote" else "float32"
        where = f'device = "{code}", table = "{table}", address = {address}'
        yield f'{name} = {{ {where}, type = "{kind}" }}\n'
