"""The third day of a heatwave on the demo's island, when its generators are not enough."""

from pathlib import Path

from coordinator.demo.island import FIRST_INTERVAL_MS, Plant, write_table
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time

# By scenario.
RULES = {"heatwave": "2013", "heatwave-2012": "2012"}
# The cold stores have promised 20 MW, but cannot go below 18.
LOADS = {
    "COLD_STORES": Plant("town", "COAST_RETAIL", "load", 40, "1", 120, 30, floor_mw=18),
    "WATER_PUMPS": Plant("town", "ISLAND_WATER", "load", 25, "1", 120, 18),
}
_DEMAND_MW = (700, 775, 775, 770, 760, 700, 640, 580)


def write_market(folder: Path, intervals: int, rules: str) -> None:
    """Over the files of the usual market."""
    (folder / "market.toml").write_text(f'demand_side_rules = "{rules}"\n', "utf-8")
    demand_mw = (*_DEMAND_MW, *[520] * (intervals + 2 * DAY_MS // INTERVAL_MS))
    write_table(
        folder / "demand.csv",
        "interval,rdq_mw",
        zip(_times(0, len(demand_mw)), demand_mw, strict=True),
    )
    write_table(
        folder / "programmes.csv",
        "facility,participant,capacity_credits_mw,peak_price,off_peak_price,notice_minutes,"
        "hours_per_day,available_from,available_to,days",
        [
            ("COLD_STORES", "COAST_RETAIL", 20, 420, 300, 20, 6, "10:00", "20:00", "all"),
            ("WATER_PUMPS", "ISLAND_WATER", 15, 480, 350, 15, 6, "10:00", "20:00", "all"),
        ],
    )
    # The cold stores were called in full on each of the last two days.
    earlier = (t for days in (-2, -1) for t in _times(days, 4))
    write_table(
        folder / "calls.csv",
        "interval,facility,called_mw",
        ((t, "COLD_STORES", 20) for t in earlier),
    )
    write_table(
        folder / "capacity_months.csv",
        "month,monthly_price,ntdl_ratio,tdl_ratio,total_ratio",
        [("2025-10", 12_000, 1.1, 1.5, 0.98)],
    )
    write_table(
        folder / "associated_loads.csv",
        "facility,load,temperature_dependent,requirement_mw",
        [
            ("COLD_STORES", "COLD_STORES_1", "true", 22),
            ("WATER_PUMPS", "WATER_PUMPS_1", "false", 17),
        ],
    )
    last_summer = _times(-385, 32)
    write_table(folder / "system_demand.csv", "interval,demand_mw", ((t, 720) for t in last_summer))
    write_table(
        folder / "load_history.csv",
        "interval,load,consumed_mw",
        ((t, f"{code}_1", load.initial_mw) for t in last_summer for code, load in LOADS.items()),
    )


def _times(days: int, count: int) -> list[str]:
    return [format_time(FIRST_INTERVAL_MS + days * DAY_MS + n * INTERVAL_MS) for n in range(count)]
