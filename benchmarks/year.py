"""`wem run` from files to statements, beside DuckDB only reading those files."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb

_RUNS = 3
_TABLES = {
    "facilities": """SELECT facility, 'OWNER_' || f % 10 AS participant, 'scheduled' AS type,
        100 AS capacity_mw, 0.95 + f % 10 / 100 AS loss_factor,
        1 + f % 3 AS ramp_up_mw_per_min, 1 + f % 3 AS ramp_down_mw_per_min FROM fleet""",
    # Each facility's offer is in the file for every interval, and changes in every twentieth.
    "offers": """SELECT interval, facility,
        if(p = 0 AND f % 4 = 0, 'MIN', ((p * 3000 + hash(f, p, (t + f) // 20) % 3000) * 0.01)::TEXT)
            AS price,
        (5000 + hash(p, f, (t + f) // 20) % 5000) * 0.001 AS quantity_mw
        FROM intervals, fleet, range(10) pairs(p) ORDER BY t, f, p""",
    "demand": "SELECT interval, kw * (SELECT count(*) FROM fleet) * 0.001 AS rdq_mw FROM intervals",
    "scada": """SELECT interval, facility, (kw + hash(t, f) % 9000) // 2 * 0.001 AS energy_mwh,
        (kw + hash(f, t) % 9000) * 0.001 AS eoi_mw FROM intervals, fleet ORDER BY t, f""",
    "positions": """SELECT interval, 'OWNER_' || o AS participant,
        hash(t, o) % 90000 * 0.001 AS ncp_mwh, hash(o, t) % 9000 * 0.001 AS consumption_mwh
        FROM intervals, range(10) owners(o) ORDER BY t, o""",
}


def _connect() -> duckdb.DuckDBPyConnection:
    return duckdb.connect().execute("SET enable_progress_bar = false")


def write_case(folder: Path, intervals: int, facilities: int) -> None:
    folder.mkdir()
    with _connect() as db:
        db.execute(f"""CREATE TABLE fleet AS
                SELECT f, 'GEN_' || f AS facility FROM range({facilities}) fleet(f);
            CREATE TABLE intervals AS SELECT t, (45000 + 15000 * sin(t * pi() / 24))::INT AS kw,
                strftime(TIMESTAMP '2025-01-01 08:00' + to_minutes(30 * t), '%Y-%m-%d %H:%M')
                    AS interval
                FROM range({intervals}) intervals(t)""")
        for name, query in _TABLES.items():
            db.execute(f"COPY ({query}) TO ?", [str(folder / f"{name}.csv")])


def duckdb_seconds(case: Path) -> float:
    with _connect() as db:
        began = time.perf_counter()
        for name in _TABLES:
            # Unless told, it takes the prices for numbers if it samples no MIN.
            types = ", types = {price: 'VARCHAR'}" if name == "offers" else ""
            db.execute(f"CREATE TABLE {name} AS FROM read_csv(?{types})", [f"{case}/{name}.csv"])
        return time.perf_counter() - began


def run(case: Path) -> tuple[float, float]:
    """Seconds and peak MiB of the whole command."""
    command = [sys.executable, "-m", "coordinator", "run", str(case), "--out", f"{case}-out"]
    # A small process in between, since a child's peak memory starts from that of its parent.
    script = (
        "import os, sys; print(os.wait4(os.spawnv(1, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"
    )
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-Sc", script, *command], capture_output=True, text=True)
    seconds = time.perf_counter() - began
    if "Wrote" not in done.stdout:
        sys.exit(done.stderr)
    return seconds, int(done.stdout.split()[-1]) / 1024


def check(case: Path, intervals: int) -> None:
    """Every interval balances, and its RDQ is the sum that DuckDB finds in the readings."""
    query = """SELECT count(*) FROM (
            SELECT interval, sum(total_amount::DECIMAL(18, 2)) AS total FROM read_csv($out ||
                '/statements.csv', all_varchar = true) GROUP BY interval)
        JOIN read_csv($out || '/prices.csv', all_varchar = true) USING (interval)
        JOIN (SELECT replace(interval, ' ', 'T') || ':00+08:00' AS interval,
                sum(eoi_mw::DECIMAL(18, 3)) AS mw
            FROM read_csv($scada, all_varchar = true) GROUP BY ALL) USING (interval)
        WHERE total = 0 AND mw = rdq_mw::DECIMAL(18, 3)"""
    paths = {"out": f"{case}-out", "scada": f"{case}/scada.csv"}
    with _connect() as db:
        if db.execute(query, paths).fetchall() != [(intervals,)]:
            sys.exit("The results are wrong.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--intervals", type=int, default=17_520)
    intervals = parser.parse_args().intervals
    print(f"The median of {_RUNS} runs, taken in turns on {os.cpu_count()} cores.")
    for count, facilities in ((intervals, 40), (intervals // 10, 40), (intervals // 10, 400)):
        with tempfile.TemporaryDirectory() as scratch:
            write_case(case := Path(scratch, "case"), count, facilities)
            timed = [(duckdb_seconds(case), *run(case)) for _ in range(_RUNS)]
            check(case, count)
        reading, seconds, _ = map(statistics.median, zip(*timed, strict=True))
        ratios = sorted(ours / theirs for theirs, ours, _ in timed)
        print(
            f"{count} intervals x {facilities} facilities x 10 pairs: wem run {seconds:.2f} s and "
            f"{max(mib for *_, mib in timed):.0f} MiB; DuckDB reads it in {reading:.2f} s; "
            f"ratio {statistics.median(ratios):.2f}, from {ratios[0]:.2f} to {ratios[-1]:.2f}"
        )


if __name__ == "__main__":
    main()
