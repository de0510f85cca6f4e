"""Looking at a journal, and trimming it. No coordinator need be running."""

from contextlib import closing
from pathlib import Path

from coordinator.home import Home
from coordinator.journal import membership
from coordinator.journal.following import checked_lease
from coordinator.journal.statements import LEASE_SECONDS, Journal, Lease
from coordinator.live.reports import section
from coordinator.store.backup_files import checked_manifest
from coordinator.tables.problems import quoted
from wem_proto.errors import InputError
from wem_proto.report_pb2 import Report


def _lease(journal: Journal, market: str = "") -> Lease:
    if (lease := journal.lease()) is None:
        raise InputError(
            "That database has no journal. `wem serve --journal` begins one, from a home that has "
            f"no {membership.FILE}."
        )
    return checked_lease(lease, market)


def status(url: str) -> Report:
    with closing(Journal(url)) as journal:
        lease, (first, size), known = _lease(journal), journal.extent(), journal.coordinators()
    leader = None if lease.lapsed else lease.holder
    rows = []
    for name, address, batch, silent_ms in known:
        state = "standby" if silent_ms < 1000 * LEASE_SECONDS else "silent"
        behind = 0 if name == leader else max(0, lease.last_batch - batch)
        rows.append((name, address, "leader" if name == leader else state, behind, silent_ms))
    whole = leader, lease.epoch, first, lease.last_batch, size >> 20
    return Report(
        sections=[
            section("journal", "leader epoch# first_batch# last_batch# mib#", [whole], single=True),
            section("coordinators", "name address state batches_behind# last_heard_s", rows),
        ]
    )


def trim(url: str, backup: Path) -> Report:
    """What is left serves this backup, and every coordinator that the journal knows."""
    batch, deleted = checked_manifest(backup).batch, 0
    with closing(Journal(url)) as journal:
        _lease(journal, membership.market_of(Home.read(backup)))
        if journal.mark_at(batch) is None:
            raise InputError("The journal does not follow on from that backup. Make a new one.")
        while count := journal.trim(batch):
            deleted += count
        first, known = journal.extent()[0], journal.coordinators()
    notes = [
        f"More is kept for {name}, at {address}. If it is retired, run `wem journal forget {name}`."
        for name, address, applied, silent_ms in known
        if applied < batch and silent_ms >= 1000 * LEASE_SECONDS
    ]
    shown = section("trimmed", "entries_deleted# first_batch#", [(deleted, first)], single=True)
    return Report(sections=[shown], notes=notes)


def forget(url: str, name: str) -> None:
    with closing(Journal(url)) as journal:
        _lease(journal)
        if not journal.forget(name):
            raise InputError(f"There is no coordinator {quoted(name)}. See `wem journal status`.")
