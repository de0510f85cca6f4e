"""The facts of looking after the store."""

from typing import NamedTuple


class SamplesExpired(NamedTuple):
    """Samples that were taken before a time, and came in the batches up to one, are deleted."""

    before_ms: int
    first_batch: int
    last_batch: int


class ReceiptsMerged(NamedTuple):
    """Each unbroken series of earlier receipts becomes one, in the batch of its latest."""

    time_ms: int


class BackupBegun(NamedTuple):
    """Its author was sent the whole store and the authority's key, unless the backup failed."""

    time_ms: int


class Restored(NamedTuple):
    """The store was made from a backup. What was committed after that backup is lost."""

    backup_ms: int
    term: int  # in which the backup was made


UpkeepFact = SamplesExpired | ReceiptsMerged | BackupBegun | Restored
