"""What was settled, as history to forecast from. A forecast must not feed on its own effects."""

from itertools import groupby
from typing import NamedTuple

from coordinator.rules.metering import Basis
from coordinator.rules.standing import ints
from coordinator.store.snapshot import Snapshot
from core_ext import Ints

# More of an RDQ than this may not be MW that were only forecast to be in merit. Were none allowed,
# one small dead meter would leave the whole market without a forecast.
_MOST_FORECAST_PERCENT = 10


def _any_of(*bases: Basis) -> str:
    return f"eoi IN ({', '.join(str(list(Basis).index(basis)) for basis in bases)})"


_FORECAST = _any_of(Basis.IN_MERIT, Basis.FORECAST)
_METERS = """(SELECT interval_ms, max(batch) AS batch FROM {settled}
        WHERE interval_ms >= $first GROUP BY interval_ms)
    JOIN {scada} USING (interval_ms, batch) JOIN {bases} USING (interval_ms, batch, facility)"""


class History(NamedTuple):
    intervals_ms: Ints
    kw: Ints


def rdq(snapshot: Snapshot, from_ms: int) -> History:
    """As it would have been had no programme been called."""
    rows = snapshot.rows(
        f"""SELECT interval_ms, rdq_kw + coalesce(any_value(relief_kw), 0)::BIGINT
        FROM {_METERS} JOIN {{prices}} USING (interval_ms, batch)
        LEFT JOIN (
            SELECT interval_ms, batch, sum(2 * sign(called_kw) * delivered_kwh) AS relief_kw
            FROM {{demand_side}} GROUP BY interval_ms, batch) USING (interval_ms, batch)
        WHERE rdq_kw > 0 GROUP BY interval_ms, rdq_kw
        HAVING 100 * sum(if({_FORECAST}, eoi_kw, 0)) <= {_MOST_FORECAST_PERCENT} * rdq_kw
        ORDER BY interval_ms""",
        first=from_ms,
    )
    return History(ints(t for t, _ in rows), ints(kw for _, kw in rows))


def outputs(snapshot: Snapshot, codes: list[str], from_ms: int) -> dict[str, History]:
    """What each could have given: if it was curtailed, the estimate, or nothing without one."""
    rows = snapshot.rows(
        f"""SELECT facility, interval_ms, greatest(eoi_kw, 2 * estimate_kwh) FROM {_METERS}
        LEFT JOIN (
            SELECT interval_ms, batch, facility, unconstrained_kwh AS estimate_kwh, true AS held
            FROM {{settled_estimates}}) USING (interval_ms, batch, facility)
        WHERE list_contains($codes::VARCHAR[], facility) AND NOT {_FORECAST}
            AND (held IS NULL OR estimate_kwh IS NOT NULL)
        ORDER BY facility, interval_ms""",
        first=from_ms,
        codes=codes,
    )
    found = {}
    for code, group in groupby(rows, lambda row: row[0]):
        _, intervals_ms, kw = zip(*group, strict=True)
        found[code] = History(ints(intervals_ms), ints(kw))
    return found
