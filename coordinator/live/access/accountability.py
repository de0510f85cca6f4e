"""Who is enrolled, and who changed what."""

from collections.abc import Iterable, Mapping

from coordinator.identity.authority import real_now_ms
from coordinator.identity.roles import Identity, Role
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.reports import listing, section
from coordinator.store import schema
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS
from wem_proto.report_pb2 import Report

NOTICE_MS = 30 * DAY_MS
MOST_CHANGES = 10_000

_CERTIFICATE_FIELDS = "expires_ms state enrolled_by"
_BY_PEOPLE = f"""author != '{COORDINATOR}'
    AND author NOT IN (SELECT name FROM {{enrolment}} WHERE roles = '{Role.SITE}')"""


async def identities(market: Market) -> Report:
    roster = market.state.roster
    async with market.deciding():
        enrolled_by, revocations = await market.read(_authors)
        enrolled = sorted(roster.identities.values(), key=lambda each: each.name)
        revoked = [row for row in revocations if row[0] in roster.revoked]
        notes = [
            f"{name} has been renewed, and has yet to use its new credentials."
            for name in sorted(roster.renewals)
        ]
    sites = (
        (each.name, " ".join(each.facilities), *_certificate(each, enrolled_by))
        for each in enrolled
        if each.has(Role.SITE)
    )
    users = (_user(each, enrolled_by) for each in enrolled if not each.has(Role.SITE))
    return Report(
        sections=[
            section("users", f"name roles participant {_CERTIFICATE_FIELDS}", users),
            section("sites", f"name facilities {_CERTIFICATE_FIELDS}", sites),
            section("revoked", "name revoked_ms revoked_by reason", revoked),
        ],
        notes=[*notes, *_expiry_notes(enrolled)],
    )


async def who_am_i(market: Market, user: Identity) -> Report:
    enrolled_by, _ = await market.read(_authors)
    fields = f"name roles participant {_CERTIFICATE_FIELDS}"
    you = section("you", fields, [_user(user, enrolled_by)], single=True)
    return Report(sections=[you], notes=_expiry_notes([user]))


def _user(user: Identity, enrolled_by: Mapping[str, str]) -> tuple[object, ...]:
    roles = " ".join(sorted(user.roles))
    return user.name, roles, user.participant, *_certificate(user, enrolled_by)


def _certificate(holder: Identity, enrolled_by: Mapping[str, str]) -> tuple[object, ...]:
    return holder.expires_ms, _state(holder), enrolled_by[holder.name]


def _state(holder: Identity) -> str:
    if holder.expires_ms is None or (left_ms := holder.expires_ms - real_now_ms()) > NOTICE_MS:
        return "valid"
    return "expiring" if left_ms > 0 else "expired"


def _expiry_notes(holders: Iterable[Identity]) -> list[str]:
    due = ", ".join(each.name for each in holders if _state(each) != "valid")
    advice = f"Expired, or within {NOTICE_MS // DAY_MS} days of it: {due}."
    return [f"{advice} See `wem identities renew`."] if due else []


def _authors(snapshot: Snapshot) -> tuple[dict[str, str], list[tuple[object, ...]]]:
    enrolments = snapshot.rows(
        "SELECT name, arg_max(author, batch) FROM {enrolment} JOIN {batches} USING (batch) "
        "GROUP BY name"
    )
    revocations = snapshot.rows(
        """SELECT name, known_ms, author, reason FROM {revocation} JOIN {batches} USING (batch)
        QUALIFY batch = max(batch) OVER (PARTITION BY name) ORDER BY name"""
    )
    return dict(enrolments), revocations


def changes(snapshot: Snapshot, author: str, from_ms: int, until_ms: int) -> Report:
    """Each batch that a person made, with the names of its tables and none of their values."""
    if author:
        _check_author(snapshot, author)
    batches = snapshot.rows(
        f"""SELECT batch, known_ms, author FROM {{batches}}
        WHERE {_BY_PEOPLE} AND known_ms >= $first AND known_ms < $until AND $author IN ('', author)
        ORDER BY batch DESC LIMIT {MOST_CHANGES + 1}""",
        first=from_ms,
        until=until_ms,
        author=author,
    )
    shown = batches[:MOST_CHANGES][::-1]
    kinds = _kinds(snapshot, [row[0] for row in shown]) if shown else {}
    rows = ((*row, kinds.get(row[0])) for row in shown)
    report = listing("changes", "batch# time_ms author facts", rows)
    if len(batches) > MOST_CHANGES:
        report.notes.append(f"These are the last {MOST_CHANGES:,}. Use --to for earlier ones.")
    return report


def _check_author(snapshot: Snapshot, author: str) -> None:
    """A mistyped name must not look like someone who changed nothing."""
    rows = snapshot.rows(
        f"""SELECT author FROM (SELECT author FROM {{batches}} UNION SELECT name FROM {{enrolment}})
        WHERE {_BY_PEOPLE}"""
    )
    if author not in (people := {name for (name,) in rows}):
        hint = suggestion(author, people) or ". `wem identities list` shows the users."
        raise InputError(f"There is no user {quoted(author)}{hint}")


def _kinds(snapshot: Snapshot, batches: list[int]) -> dict[int, str]:
    tables = " UNION ALL ".join(
        f"SELECT DISTINCT batch, '{table}' kind FROM {{{table}}} SEMI JOIN wanted USING (batch)"
        for table in schema.TABLES
        if table != "batches"
    )
    sql = f"""WITH wanted AS (SELECT unnest($batches) batch)
        SELECT batch, string_agg(kind, ' ' ORDER BY kind) FROM ({tables}) GROUP BY batch"""
    return dict(snapshot.rows(sql, batches=batches))
