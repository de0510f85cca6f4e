"""The campaign's invented market, as the files that a real one would be given."""

import json

from coordinator.demo.island import FIRST_INTERVAL_MS, write_table
from edge_agent.plant_log import READING_NUMBER
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, format_time

START_MS = FIRST_INTERVAL_MS - 7 * MINUTE_MS
SITES = {"north": ["N1", "N2"], "east": ["E1"], "west": ["W1"]}
SITE_OF = {code: site for site, codes in SITES.items() for code in codes}
CAPACITY_MW = 20
# Any move is then one step. So each setpoint is either the output that a ramp starts from or an
# instruction's very target, and the checker need give none the benefit of a doubt.
_RAMP_MW_PER_MIN = 100_000
# The furthest that a coordinator's clock is put out, and so the market's time from the truth.
MOST_SKEW_MS = 90_000
_POINTS = {
    "terminal_mw": ("input", 0, "float32"),
    "frequency_hz": ("input", 2, "float32"),
    "auxiliary_mw": ("input", 4, "float32"),
    "sent_out_mw": ("input", 6, "float32"),
    # Any count would do to carry it to the store.
    "turbines_running": ("input", READING_NUMBER, "uint32"),
    "setpoint_mw": ("holding", 100, "float32"),
}


def write_market(folder, intervals):
    folder.mkdir()
    starts = [format_time(FIRST_INTERVAL_MS + n * INTERVAL_MS) for n in range(intervals)]
    ramps = _RAMP_MW_PER_MIN, _RAMP_MW_PER_MIN
    write_table(
        folder / "facilities.csv",
        "facility,participant,type,capacity_mw,loss_factor,ramp_up_mw_per_min,ramp_down_mw_per_min",
        [
            (c, site.upper(), "scheduled", CAPACITY_MW, 0.9874, *ramps)
            for c, site in SITE_OF.items()
        ],
    )
    write_table(
        folder / "offers.csv",
        "facility,price,quantity_mw",
        [(c, 20 + 7 * n + more, 10) for n, c in enumerate(SITE_OF) for more in (0, 31.37)],
    )
    write_table(
        folder / "demand.csv",
        "interval,rdq_mw",
        [(t, 25 + n * 17 % 40) for n, t in enumerate(starts)],
    )
    positions = ("NORTH", 9, 0), ("EAST", 4, 1), ("RETAIL", -13, 19)
    write_table(
        folder / "positions.csv",
        "interval,participant,ncp_mwh,consumption_mwh",
        [(t, *position) for t in starts for position in positions],
    )


def plants_toml():
    return "".join(
        f"""[plants.{code}]
kind = "thermal"
capacity_mw = {CAPACITY_MW}
initial_mw = 8
ramp_mw_per_min = {_RAMP_MW_PER_MIN}
noise_mw = 0.02
"""
        for code in SITE_OF
    )


def site_toml(site, addresses, ports):
    text = f"""poll_seconds = 4
state_dir = "disk/state"
[coordinator]
address = {json.dumps(addresses)}
credentials = "credentials"
"""
    for code in SITES[site]:
        # Longer than any freeze, after which a reply that had come would be taken for late.
        text += f"""[devices.{code}]
host = "127.0.0.1"
port = {ports[code]["port"]}
timeout_seconds = 60
[facilities.{code}]
max_mw = {CAPACITY_MW}
max_ramp_mw_per_min = {_RAMP_MW_PER_MIN}
"""
        for name, (table, address, kind) in _POINTS.items():
            where = f'device = "{code}", table = "{table}", address = {address}'
            text += f'{name} = {{ {where}, type = "{kind}" }}\n'
    return text
