"""Where each Trading Day's settlement data stands with the IMO, from the facts."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from coordinator.live.exports.manifest import SHORT_DIGEST
from coordinator.live.exports.trading_days import began_ms
from coordinator.live.reports import listing
from coordinator.rules import sending
from coordinator.rules.sending import Progress
from coordinator.store.export_facts import Exported
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import DAY_MS, INTERVAL_MS, trading_date, trading_day_of
from wem_proto.report_pb2 import Report

# The time that each fact bears on, and whether it bears on all times after that too. An EOI is
# also the next interval's SOI, and an instruction lasts until it is superseded.
_NEWS = " UNION ALL ".join(
    [
        *(
            f"SELECT interval_ms + {later_ms}, batch, false FROM {{{table}}}"
            for table in ("settled", "summary", "substitution", "dispatched")
            for later_ms in (0, INTERVAL_MS)
        ),
        "SELECT interval_ms, batch, false FROM {response}",
        "SELECT interval_ms, batch, false FROM {tags_lifted}",
        "SELECT time_ms, batch, false FROM {deviation}",
        "SELECT unnest([start_ms, end_ms]), batch, false FROM {response_period}",
        """SELECT unnest([start_ms, end_ms]), news.batch, false
            FROM {response_period} JOIN {event_withdrawn} news USING (event)""",
        "SELECT start_ms, batch, true FROM {instruction}",
        """SELECT start_ms, news.batch, true
            FROM {instruction} JOIN {instruction_event} news USING (facility, number)""",
    ]
)
# Each day that the market ran on: how many intervals are settled, and its last news, with when.
_DAYS = f"""
    WITH news AS (
        SELECT time_ms - time_ms % {DAY_MS} AS day_ms, greatest(max(batch),
            max(max(batch) FILTER (lasting)) OVER (ORDER BY day_ms)) AS batch
        FROM ({_NEWS}) news(time_ms, batch, lasting) GROUP BY day_ms
    ), ran AS (
        SELECT interval_ms - interval_ms % {DAY_MS} AS day_ms, count(*) FILTER (done) AS settled
        FROM (SELECT interval_ms, true AS done FROM {{settled}}
            UNION SELECT interval_ms, false FROM {{dispatched}}
            UNION SELECT interval_ms, false FROM {{summary}})
        WHERE interval_ms >= $first AND interval_ms < $until GROUP BY day_ms
    )
    SELECT day_ms, settled, batch, known_ms
    FROM ran JOIN news USING (day_ms) JOIN {{batches}} USING (batch) ORDER BY day_ms"""

# Gives the digest of a day's content as it is now, from the day and the batch of its last news.
Content = Callable[[int, int], str]


class Day(NamedTuple):
    day_ms: int
    unsettled: int
    progress: Progress
    due_ms: int
    overdue: bool
    # These are of the day as it now is, so blank once it is revised.
    exported: Exported | None
    sent_ms: int | None
    confirmed_ms: int | None
    confirmed_by: str | None


def finished_days(snapshot: Snapshot, now_ms: int, content: Content) -> Iterator[Day]:
    first_ms, today_ms = began_ms(snapshot), trading_day_of(now_ms)
    if first_ms >= today_ms:
        return
    latest = {each.trading_day_ms: each for each in snapshot.facts(Exported)}
    sent, confirmed = _acts(snapshot, "export_sent"), _acts(snapshot, "export_confirmed")
    ever_confirmed = {day_ms for day_ms, _ in confirmed}
    ever_sent = {day_ms for day_ms, _ in sent} | ever_confirmed
    for day_ms, settled, news, news_ms in snapshot.rows(_DAYS, first=first_ms, until=today_ms):
        unsettled = (day_ms + DAY_MS - max(day_ms, first_ms)) // INTERVAL_MS - settled
        exported = latest.get(day_ms)
        if exported and news > exported.as_of and content(day_ms, news) != exported.content:
            exported = None
        version = day_ms, exported.version if exported else 0
        sent_ms, _ = sent.get(version, (None, None))
        confirmation = confirmed.get(version, (None, None))
        # Once the IMO has had the day, a revision has a deadline of its own.
        revision = day_ms in ever_confirmed and (not exported or _after(confirmed, *version))
        due_ms = sending.due_ms(max(day_ms, news_ms) if revision else day_ms)
        if version in confirmed:
            progress = Progress.CONFIRMED
        elif sent_ms is not None:
            again = sending.to_resend(due_ms, sent_ms, now_ms)
            progress = Progress.RESEND if again else Progress.SENT
        elif sending.still_settling(day_ms, unsettled, now_ms):
            progress = Progress.SETTLING
        else:
            progress = Progress.REVISED if day_ms in ever_sent else Progress.UNSENT
        overdue = version not in confirmed and now_ms >= sending.alert_ms(due_ms)
        yield Day(day_ms, unsettled, progress, due_ms, overdue, exported, sent_ms, *confirmation)


def _acts(snapshot: Snapshot, table: str) -> dict[tuple[int, int], tuple[int, str]]:
    """When it was last done for each day and version, and by whom."""
    rows = snapshot.rows(
        f"""SELECT trading_day_ms, version, known_ms, author
        FROM {{{table}}} JOIN {{batches}} USING (batch) ORDER BY batch"""
    )
    return {(day_ms, version): (known_ms, author) for day_ms, version, known_ms, author in rows}


def _after(confirmed: dict[tuple[int, int], tuple[int, str]], day_ms: int, version: int) -> bool:
    return any((day_ms, earlier) in confirmed for earlier in range(1, version))


def listed(days: Iterable[Day]) -> Report:
    rows = (
        (
            trading_date(day.day_ms),
            day.unsettled,
            day.exported and day.exported.version,
            day.exported and day.exported.digest[:SHORT_DIGEST],
            day.progress,
            day.due_ms,
            day.overdue,
            day.sent_ms,
            day.confirmed_ms,
            day.confirmed_by,
        )
        for day in days
    )
    fields = (
        "day unsettled# version# digest state due_ms overdue? sent_ms confirmed_ms confirmed_by"
    )
    return listing("exports", fields, rows)
