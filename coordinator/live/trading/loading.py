"""Loading standing data, offers, forecasts and outages into a live market, all or nothing."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coordinator.case import layouts
from coordinator.case.checks import MAX_DATES_OF_EFFECT, check_submitted
from coordinator.case.model import Case
from coordinator.case.outages.layouts import OUTAGES
from coordinator.case.settings_file import read_values, settings_toml, validate
from coordinator.demand_side.checks import check_demand_side
from coordinator.demand_side.layouts import ASSOCIATED_LOADS, CALLS, PROGRAMMES
from coordinator.folders.catalogue import LOADED
from coordinator.folders.finding import SETTINGS_FILE
from coordinator.live.change import Change
from coordinator.live.cycle import Cycle
from coordinator.live.market import Market
from coordinator.live.records import outage_import
from coordinator.live.records.ledger import Ledger
from coordinator.live.trading.amending import dated, named, next_receipt, stored_rows
from coordinator.rules.settings import Settings
from coordinator.rules.standing import PriceLimits
from coordinator.store import cases, history
from coordinator.store.facts import Fact, MarketSettings
from coordinator.store.snapshot import Snapshot
from coordinator.store.trading_facts import Submission
from coordinator.store.versions import changes, overlay
from coordinator.tables.files import read_tables
from coordinator.tables.problems import Problems, quoted
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Layout, Table
from core_ext import NONE
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of, trading_day_of

_LIMITS = ("min_price", "max_price", "alt_max_price")
_STANDING = (layouts.FACILITIES, layouts.PRICE_LIMITS, layouts.OFFERS, PROGRAMMES, ASSOCIATED_LOADS)
_FILES = (SETTINGS_FILE, *(layout.file for layout in (*LOADED, OUTAGES)))


class Loaded(NamedTuple):
    counts: list[tuple[str, int, int]]  # each file, its rows, and how many of them are new
    facts: list[Fact]
    changes: list[Table]
    notes: list[str]
    ledger: Ledger


async def load(market: Market, cycle: Cycle, author: str, files: Mapping[str, bytes]) -> Loaded:
    async with market.deciding():
        change = Change(market)
        loaded = await market.read(prepare, author, files, change.now_ms)
        change.facts += loaded.facts
        change.tables += loaded.changes
        loaded.ledger.write(change, market.state)
        if change.facts or change.tables:
            await change.commit(author)
            await cycle.catch_up()
    return loaded


def prepare(snapshot: Snapshot, author: str, contents: Mapping[str, bytes], now_ms: int) -> Loaded:
    """What to append for these files. Raises CaseError if the market would be left at fault."""
    problems = Problems()
    from_ms = _effective_ms(snapshot, now_ms)
    read = _read(contents, problems)
    outages = read_tables([OUTAGES], contents, problems).get(OUTAGES)
    settings, new_settings, limits = _settings(snapshot, contents, from_ms, now_ms, problems)
    given = dict(read)
    if limits is not None:
        own = read.get(layouts.PRICE_LIMITS, Table.of(layouts.PRICE_LIMITS))
        given[layouts.PRICE_LIMITS] = overlay(limits, own)
    new = amendments(snapshot, given, settings, from_ms, problems)
    if CALLS in new:
        message = "only past calls can be loaded; the plan or `wem demand-side call` makes the rest"
        coming = new[CALLS]["interval_ms"] >= interval_of(now_ms)
        report(new[CALLS], coming, "interval_ms", lambda _: message, problems)
        problems.raise_any()
    _note_past_forecasts(read, now_ms, problems)
    ledger = _ledger(snapshot, author, now_ms, new.get(layouts.FACILITIES), problems)

    # Price limits that came from the settings file have no line.
    counts = [(k.file, len(read[k]), int(np.count_nonzero(new[k].lines))) for k in read]
    if outages is not None:
        outage_import.revise(snapshot, ledger, outages, problems)
        counts.append((OUTAGES.file, len(outages), len(ledger.facts)))
    if SETTINGS_FILE in contents:
        changed = bool(new_settings) or (
            limits is not None and 0 in new[layouts.PRICE_LIMITS].lines
        )
        counts.insert(0, (SETTINGS_FILE, 1, int(changed)))
    facts: list[Fact] = [*new_settings]
    if len(new.get(layouts.OFFERS, ())):
        facts.append(Submission(next_receipt(snapshot), "load", None, now_ms, None))
    # Stored rows are checked again with the new ones, and have had their warnings.
    notes = [str(each) for each in problems.warnings if each.file in contents]
    if from_ms != NONE and any(from_ms in new[k]["from_ms"] for k in _STANDING if k in new):
        notes.append(f"Undated standing data takes effect at {format_time(from_ms)}.")
    return Loaded(counts, facts, list(filter(len, new.values())), notes, ledger)


def _ledger(
    snapshot: Snapshot, author: str, now_ms: int, facilities: Table | None, problems: Problems
) -> Ledger:
    """Under the new standing data, since what an outage leaves depends on the capacity."""
    ledger = Ledger(snapshot, author, now_ms)
    if facilities is None:
        return ledger
    whole = overlay(snapshot.table(layouts.FACILITIES), facilities)
    ledger.standing = ledger.standing.with_tables(whole)
    declarations = [entry for entry in ledger.entries.values() if entry.record.kind == "fuel"]
    rows = zip(facilities.rows("facility", "from_ms", "fuel"), facilities.lines, strict=True)
    for (code, from_ms, fuel), line in rows if declarations else ():
        for entry in declarations:
            record = entry.record
            applies = record.facility == code and entry.in_force(from_ms or 0)
            if applies and entry.kind.values[fuel] != record.value:
                message = f"it overrides {code}'s fuel declaration, record {record.number}"
                problems.warn(layouts.FACILITIES.file, int(line), "fuel", message)
    return ledger


def _read(contents: Mapping[str, bytes], problems: Problems) -> dict[Layout, Table]:
    """Raises at once for a fault that leaves the rest impossible to judge."""
    strays = sorted(contents.keys() - set(_FILES))
    if strays or not contents:
        what = f"{quoted(strays[0])} cannot be loaded" if strays else "There is nothing to load"
        raise InputError(f"{what}. A live market takes {', '.join(_FILES)}.")
    read = read_tables(LOADED, contents, problems)
    standing = [read[k] for k in (layouts.FACILITIES, layouts.PRICE_LIMITS) if k in read]
    for table in standing:
        if len(np.unique(table["from_ms"][table["from_ms"] > BAD])) > MAX_DATES_OF_EFFECT:
            message = f"it passes the limit of {MAX_DATES_OF_EFFECT} dates of effect"
            problems.error(table.layout.file, None, "effective_from", message)
            problems.raise_any()
    unread = any(layout.file in contents and layout not in read for layout in _STANDING)
    if unread or any(len(named(table)) < len(table) for table in standing):
        problems.raise_any()
    return {layout: named(table) for layout, table in read.items()}


def amendments(
    snapshot: Snapshot,
    given: Mapping[Layout, Table],
    settings: Settings,
    from_ms: int,
    problems: Problems,
) -> dict[Layout, Table]:
    """The rows that change something, if the market that they would make passes its checks."""
    stored = {k: stored_rows(snapshot, k, given.get(k), from_ms) for k in {*given, *_STANDING}}
    new = {k: dated(table, stored[k], from_ms, problems) for k, table in given.items()}
    whole = {k: stored[k] for k in _STANDING} | {
        k: overlay(stored[k], table) if k in _STANDING else table for k, table in new.items()
    }
    new = {k: changes(table, stored[k]) for k, table in new.items()}
    offered_ms = new.get(layouts.OFFERS, Table.of(layouts.OFFERS))["interval_ms"]
    earliest_ms = int(offered_ms[offered_ms > BAD].min(initial=from_ms))
    case = Case(settings, whole.values())
    check_submitted(case, problems, earliest_ms)
    check_demand_side(case, problems, from_ms)
    problems.raise_any()
    return new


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
        None if limits == in_force else Table.from_rows(layouts.PRICE_LIMITS, [(NONE, *limits)])
    )
    if wanted.seed != current.seed:
        problems.warn(SETTINGS_FILE, None, None, "seed is not used: a live market draws at random")
    wanted = wanted.model_copy(update={key: getattr(current, key) for key in (*_LIMITS, "seed")})
    if wanted == current:
        return current, [], new_limits
    starts_ms = None if from_ms == NONE else tomorrow_ms
    if starts_ms:
        problems.warn(
            SETTINGS_FILE, None, None, f"all but price limits change at {format_time(starts_ms)}"
        )
    return wanted, [MarketSettings(starts_ms, settings_toml(wanted))], new_limits
