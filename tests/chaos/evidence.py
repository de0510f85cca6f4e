"""What the checker goes by: the plants' log, the journal, both stores, and the campaign's notes."""

import json
import time
from contextlib import closing
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import NamedTuple

from coordinator.journal.entries import unpacked
from coordinator.store import schema
from coordinator.store.database import Store


def real_ms():
    return time.time_ns() // 1_000_000


class Takeover(NamedTuple):
    frozen: bool
    serving_seconds: float
    sites_back_seconds: float


@dataclass
class Notes:
    """What the campaign did and saw. Times are real."""

    faults: list = field(default_factory=list)  # each one's kind and role
    most_at_once: int = 0
    restarts: list = field(default_factory=list)  # an agent, and when it was started after a kill
    full_disks: list = field(default_factory=list)  # whose, from and until
    asked: dict = field(default_factory=dict)  # by facility and kW, whether the operator got a yes
    takeovers: list = field(default_factory=list)
    failures: list = field(default_factory=list)
    verified: dict = field(default_factory=dict)  # the status and output of each `wem verify`
    end_ms: int = 0  # all that happened before this was given time to reach the store


class Entry(NamedTuple):
    last_batch: int
    epoch: int
    holder: str
    committed_ms: int
    batches: int


@dataclass
class Evidence:
    notes: Notes
    plants: list  # the lines of their log
    entries: list
    # Each is every table's rows. The journal's are those of a third store, made by replaying it.
    journal: dict
    stores: dict
    logs: dict

    def rows(self, table):
        """Of the journal, in the order that they were committed."""
        columns = schema.TABLES[table]
        named = (dict(zip(columns, row, strict=True)) for row in self.journal[table])
        return [SimpleNamespace(**row) for row in named]

    def logged(self, code, event):
        return [line for line in self.plants if line.plant == code and line.event == event]


def _contents(path, batches=()):
    with closing(Store.open(path)) as store:
        if batches:
            store.commit(batches)
        with closing(store.reader()) as reader:
            return {name: reader.execute(f'FROM "{name}"').fetchall() for name in schema.TABLES}


def gather(market):
    """Once every process but PostgreSQL has ended."""
    _, *rows = market.postgres.rows(
        """SELECT last_batch, epoch, holder, floor(1000 * extract(epoch FROM committed))::bigint,
            payload FROM wem_journal ORDER BY 1"""
    )
    batches = [unpacked(row[-1]) for row in rows]
    lines = (market.folder / "plants.jsonl").read_text().splitlines()
    return Evidence(
        market.notes,
        [SimpleNamespace(**json.loads(line)) for line in lines],
        [Entry(*row[:-1], len(own)) for row, own in zip(rows, batches, strict=True)],
        _contents(market.folder / "journal.duckdb", [each for own in batches for each in own]),
        {name: _contents(home.store_path) for name, home in market.homes.items()},
        {name: process.said() for name, process in market.processes.items()},
    )
