"""Loading standing data, offers and forecasts into a live market, all or nothing."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coordinator.case import layouts
from coordinator.case.checks import check_submitted
from coordinator.case.folder import SETTINGS_FILE, read_tables
from coordinator.case.model import Case
from coordinator.case.settings_file import read_values, settings_toml, validate
from coordinator.live.cycle import Cycle
from coordinator.live.market import Market
from coordinator.rules.settings import Settings
from coordinator.rules.standing import PriceLimits
from coordinator.store import cases, history
from coordinator.store.facts import MarketSettings
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import changes, grouped, overlay
from coordinator.tables.problems import Problem, Problems
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Layout, Table
from core_ext import NONE
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of, trading_day_of

_LIMITS = ("min_price", "max_price", "alt_max_price")
_STANDING = (layouts.FACILITIES, layouts.PRICE_LIMITS, layouts.OFFERS)


class Loaded(NamedTuple):
    from_ms: int  # when undated changes take effect; NONE in a market that has yet to run
    counts: list[tuple[str, int, int]]  # each file, its rows, and how many of them are new
    settings: list[MarketSettings]
    changes: list[Table]
    warnings: tuple[Problem, ...]


async def load(market: Market, cycle: Cycle, author: str, files: Mapping[str, bytes]) -> Loaded:
    async with market.deciding():
        loaded = await market.read(prepare, files, market.clock.now_ms())
        if loaded.settings or any(map(len, loaded.changes)):
            await market.commit(author, loaded.settings, loaded.changes)
            await cycle.catch_up()
    return loaded


def prepare(snapshot: Snapshot, contents: Mapping[str, bytes], now_ms: int) -> Loaded:
    """What to append for these files. Raises CaseError if the market would be left at fault."""
    if not {SETTINGS_FILE, *(layout.file for layout in layouts.SUBMITTED)} & contents.keys():
        names = ", ".join(layout.file for layout in layouts.SUBMITTED)
        raise InputError(f"There is nothing to load. A live market takes {SETTINGS_FILE}, {names}.")
    problems = Problems()
    from_ms = _effective_ms(snapshot, now_ms)
    read = read_tables(layouts.SUBMITTED, contents, problems)
    if any(layout.file in contents and layout not in read for layout in layouts.SUBMITTED):
        problems.raise_any()
    settings, new_settings, limits = _settings(snapshot, contents, from_ms, now_ms, problems)
    if limits is not None:
        given = read.get(layouts.PRICE_LIMITS, Table.of(layouts.PRICE_LIMITS))
        read[layouts.PRICE_LIMITS] = overlay(limits, given)

    stored = {
        layout: _stored(snapshot, layout, read.get(layout), from_ms)
        for layout in {*read, *_STANDING}
    }
    new = {
        layout: _dated(table, stored[layout], from_ms, problems) for layout, table in read.items()
    }
    whole = {layout: stored[layout] for layout in _STANDING} | {
        layout: overlay(stored[layout], table) if layout in _STANDING else table
        for layout, table in new.items()
    }
    offered_ms = new.get(layouts.OFFERS, Table.of(layouts.OFFERS))["interval_ms"]
    earliest_ms = int(offered_ms[offered_ms > BAD].min(initial=from_ms))
    check_submitted(Case(settings, whole.values()), problems, earliest_ms)
    problems.raise_any()
    _note_past_forecasts(read, now_ms, problems)
    appended = {layout: changes(table, stored[layout]) for layout, table in new.items()}
    counts = [
        (layout.file, len(read[layout]), len(table))
        for layout, table in appended.items()
        if layout.file in contents
    ]
    if SETTINGS_FILE in contents:
        counts.insert(0, (SETTINGS_FILE, 1, int(bool(new_settings) or limits is not None)))
    return Loaded(from_ms, counts, new_settings, list(appended.values()), problems.warnings)


def _note_past_forecasts(read: Mapping[Layout, Table], now_ms: int, problems: Problems) -> None:
    intervals_ms = read.get(layouts.DEMAND, Table.of(layouts.DEMAND))["interval_ms"]
    if len(intervals_ms) and intervals_ms.max() < interval_of(now_ms):
        message = "all its intervals are past, so nothing will be dispatched from it"
        problems.warn(layouts.DEMAND.file, None, None, message)


def _effective_ms(snapshot: Snapshot, now_ms: int) -> int:
    """Standing data never changes under an interval that has begun, once the market is running."""
    running = snapshot.value("SELECT EXISTS (FROM {dispatched}) OR EXISTS (FROM {settled})")
    return interval_of(now_ms) + INTERVAL_MS if running else NONE


def _settings(
    snapshot: Snapshot, contents: Mapping[str, bytes], from_ms: int, now_ms: int, problems: Problems
) -> tuple[Settings, list[MarketSettings], Table | None]:
    """The settings to check by, and any new version of them and of the price limits.

    A key left out keeps its value. Price limits are dated like other standing data. The other
    settings change with the next Trading Day, so that a day is settled by one set of rules.
    """
    tomorrow_ms = trading_day_of(now_ms) + DAY_MS
    current = history.settings_at(snapshot, tomorrow_ms)
    content = contents.get(SETTINGS_FILE, b"")
    given = read_values(SETTINGS_FILE, content, problems)
    in_force = cases.registry_at(snapshot, max(from_ms, 0)).limits
    values = dict(current) | {
        key: f"{cents}e-2" for key, cents in zip(_LIMITS, in_force, strict=True)
    }
    wanted = (
        None
        if given is None
        else validate(Settings, values | given, SETTINGS_FILE, problems, content)
    )
    if wanted is None:
        problems.raise_any()
        return current, [], None
    limits = PriceLimits.of(wanted)
    new_limits = (
        None if limits == in_force else cases.from_rows(layouts.PRICE_LIMITS, [(NONE, *limits)])
    )
    wanted = wanted.model_copy(update={key: getattr(current, key) for key in (*_LIMITS, "seed")})
    if wanted == current:
        return current, [], new_limits
    starts_ms = None if from_ms == NONE else tomorrow_ms
    if starts_ms:
        problems.warn(
            SETTINGS_FILE, None, None, f"all but price limits change at {format_time(starts_ms)}"
        )
    return wanted, [MarketSettings(starts_ms, settings_toml(wanted))], new_limits


def _stored(snapshot: Snapshot, layout: Layout, new: Table | None, from_ms: int) -> Table:
    """All that is dated, and by interval all that is yet to come or is being given again."""
    if "interval_ms" not in layout.fields:
        return snapshot.table(layout)
    given_ms = [] if new is None else np.unique(new["interval_ms"]).tolist()
    where = "interval_ms IS NULL OR interval_ms >= $first OR list_contains($given, interval_ms)"
    return snapshot.table(layout, where, first=from_ms, given=[0, *given_ms])


def _dated(table: Table, stored: Table, from_ms: int, problems: Problems) -> Table:
    """Give undated standing rows the date of effect, and drop those that change nothing."""
    if "from_ms" not in table.layout.fields or from_ms == NONE:
        return table
    known = set(stored.rows())
    past = (table["from_ms"] > BAD) & (table["from_ms"] < from_ms)
    repeated = np.array([row in known for row in table.rows()], bool)
    message = f"standing data cannot be backdated; the earliest is {format_time(from_ms)}"
    report(table, past & ~repeated, "from_ms", lambda _: message, problems)

    undated = table["from_ms"] == NONE
    if "interval_ms" in table.layout.fields:
        undated &= table["interval_ms"] == NONE
    # An undated row is outdone by one dated at or before the time that it would take effect.
    subject = [field for field in table.layout.key if field != "from_ms"]
    subjects = list(table.rows(*subject)) if subject else [()] * len(table)
    due = (table["from_ms"] > BAD) & (table["from_ms"] <= from_ms)
    outdone = {name for name, is_due in zip(subjects, due, strict=True) if is_due}
    keep = ~past & ~(undated & np.array([name in outdone for name in subjects], bool))
    table = table.with_values(from_ms=np.where(undated, from_ms, table["from_ms"])).take(keep)
    return changes(table, _as_at(stored, from_ms))


def _as_at(stored: Table, from_ms: int) -> Table:
    """The standing rows in force at this time, as if they were dated then."""
    key = stored.layout.key
    begun = stored.take(stored["from_ms"] <= from_ms)
    latest = {name[:-1]: name for name in grouped(begun, key)}
    rows = begun.take(np.array([latest[name[:-1]] == name for name in begun.rows(*key)], bool))
    return rows.with_values(from_ms=np.full(len(rows), from_ms))
