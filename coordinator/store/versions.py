"""Finding what is new in a table, so that only changes are appended."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from coordinator.tables.table import Table


def grouped(table: Table, key: Sequence[str]) -> dict[tuple[Any, ...], list[tuple[Any, ...]]]:
    groups = defaultdict(list)
    for name, row in zip(table.rows(*key), table.rows(), strict=True):
        groups[name].append(row)
    return dict(groups)


def changes(new: Table, stored: Table) -> Table:
    """The rows of `new`, whole offers at a time, that differ from the stored ones for their key."""
    key = new.layout.key
    before, after = grouped(stored, key), grouped(new, key)
    differs = {name: before.get(name) != rows for name, rows in after.items()}
    return new.take(np.array([differs[name] for name in new.rows(*key)], bool))


def overlay(stored: Table, new: Table) -> Table:
    """What the table will hold once `new` is appended."""
    key = new.layout.key
    replaced = set(new.rows(*key))
    kept = np.array([name not in replaced for name in stored.rows(*key)], bool)
    return stored.take(kept).followed_by(new)
