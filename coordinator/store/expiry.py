"""Which raw samples are past keeping, and the statements that delete them."""

from coordinator.store import schema
from coordinator.store.facts import Fact
from coordinator.store.snapshot import Snapshot
from coordinator.store.upkeep_facts import ReceiptsMerged, SamplesExpired
from wem_proto.market_time import DAY_MS, trading_day_of

# A step holds up other commits, so each is kept small.
MOST_BATCHES = 200_000
MOST_SAMPLES = 200_000

_STEP = "BETWEEN $first AND $last"
_RAW = ("sample", "load_sample")


def kept_from_ms(snapshot: Snapshot, days: int, now_ms: int) -> int | None:
    """The start of the earliest of so many Trading Days before this one.

    Only days with meter data count, so that a clock set years ahead expires a day and not all.
    """
    today_ms = trading_day_of(now_ms)
    rows = snapshot.rows(
        f"""SELECT DISTINCT ($today - 1 - interval_ms) // {DAY_MS} + 1 FROM {{summary}}
        WHERE interval_ms < $today ORDER BY 1 LIMIT 1 OFFSET $skipped""",
        today=today_ms,
        skipped=days - 1,
    )
    return today_ms - rows[0][0] * DAY_MS if rows else None


def next_step(snapshot: Snapshot, before_ms: int, now_ms: int) -> list[Fact]:
    """The facts to commit, or none if all that came before this time has been dealt with."""
    first = snapshot.value("SELECT coalesce(max(last_batch), 0) + 1 FROM {samples_expired}")
    last = min(first + MOST_BATCHES - 1, snapshot.as_of)
    raw = " UNION ALL ".join(f"SELECT batch FROM {{{table}}}" for table in _RAW)
    # A batch dated in the future had a wrong clock, and must not hold up all that follow it.
    ends = snapshot.rows(
        f"""SELECT min(batch) - 1 FROM {{batches}}
            WHERE batch {_STEP} AND known_ms BETWEEN $before AND $now
        UNION ALL (SELECT batch FROM ({raw}) WHERE batch {_STEP}
            ORDER BY batch LIMIT 1 OFFSET {MOST_SAMPLES - 1})""",
        first=first,
        last=last,
        before=before_ms,
        now=now_ms,
    )
    last = min([last, *(end for (end,) in ends if end is not None)])
    if last < first:
        return []
    # First, or each upload's receipt would keep its batch.
    return [ReceiptsMerged(now_ms), SamplesExpired(before_ms, first, last)]


def deletions(step: SamplesExpired) -> list[str]:
    """An upload's batch goes too, unless a fact that is left names it."""
    within = f"BETWEEN {step.first_batch:d} AND {step.last_batch:d}"
    still_named = " UNION ALL ".join(
        f'SELECT {column} FROM "{table}" WHERE {column} {within}'
        for table, columns in schema.TABLES.items()
        for column in ("batch", "as_of")
        if column in columns and table != "batches"
    )
    return [
        *(
            f"DELETE FROM {table} WHERE batch <= {step.last_batch:d} "
            f"AND time_ms < {step.before_ms:d}"
            for table in _RAW
        ),
        f"""DELETE FROM batches WHERE batch {within} AND author IN (SELECT site FROM receipt)
            AND batch NOT IN ({still_named})""",
    ]
