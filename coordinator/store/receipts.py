"""Joining up receipts. One for each upload would take more room than the readings do."""

from coordinator.store.snapshot import Snapshot

# So many batches go by between one merge and the next.
MERGE_BATCHES = 100_000

# Only those that follow on exactly are joined, so `wem verify` can still find an overlap.
MERGED = """
    SELECT site, run, min(first) AS first, max(last) AS last, max(batch) AS batch FROM (
        SELECT *, sum(apart) OVER (PARTITION BY site, run ORDER BY first, last, batch) AS part
        FROM (
            SELECT *, first - 1 IS DISTINCT FROM
                lag(last) OVER (PARTITION BY site, run ORDER BY first, last, batch) AS apart
            FROM {receipt})
    ) GROUP BY site, run, part ORDER BY ALL"""


def next_merge(snapshot: Snapshot) -> int:
    """The batch after which one is due."""
    last: int = snapshot.value("SELECT coalesce(max(batch), 0) FROM {receipts_merged}")
    return last + MERGE_BATCHES
