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
    if not (len(new) and len(stored)):
        return new
    both, key = stored.followed_by(new), new.layout.key
    # Each key's stored rows come first and then its new ones, both in their own order.
    order = np.lexsort([both[field] for field in key])
    both, is_new = both.take(order), order >= len(stored)
    starts = both.run_starts(*key)
    sizes = np.diff(starts, append=len(both))
    counts = np.add.reduceat(is_new.astype(np.int64), starts)
    earlier = np.arange(len(both)) - np.repeat(sizes - counts, sizes) * is_new
    unlike = np.logical_or.reduce([column != column[earlier] for column in both.values.values()])
    differs = (sizes != 2 * counts) | np.logical_or.reduceat(unlike, starts)
    return new.take(np.sort(order[is_new & np.repeat(differs, sizes)]) - len(stored))


def overlay(stored: Table, new: Table) -> Table:
    """What the table will hold once `new` is appended."""
    key = new.layout.key
    replaced = set(new.rows(*key))
    kept = np.array([name not in replaced for name in stored.rows(*key)], bool)
    return stored.take(kept).followed_by(new)
