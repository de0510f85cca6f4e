import sqlite3
from contextlib import closing

import pytest

from edge_agent.schedule import Entry
from edge_agent.spool import FILE_NAME, Queue, open_spool
from wem_proto.channel import MAX_UPLOAD_BYTES
from wem_proto.edge_pb2 import Fault, Instruction, Record, Sample, Upload
from wem_proto.errors import InputError, WemError


def fill(spool, count, reason=""):
    with spool.transaction():
        for _ in range(count):
            spool.append(Record(facility="G1", sample=Sample(faults=[Fault(reason=reason)])))


def batches(spool):
    after = 0
    while batch := spool.batch(Queue.SAMPLES, after, spool.last_position):
        yield batch
        after = batch.last


def test_a_batch_has_one_run_and_at_most_2000_records(tmp_path):
    with open_spool(tmp_path) as first:
        fill(first, 2001)
    with open_spool(tmp_path) as second:
        fill(second, 2)
        found = list(batches(second))
    assert first.run != second.run
    assert [(b.run, len(b.records)) for b in found] == [
        (first.run, 2000),
        (first.run, 1),
        (second.run, 2),
    ]
    assert [Record.FromString(record).sequence for record in found[-1].records] == [1, 2]


def test_a_batch_fits_in_an_upload(tmp_path):
    with open_spool(tmp_path) as spool:
        fill(spool, 1500, reason="x" * 1000)
        uploads = [Upload(records=map(Record.FromString, b.records)) for b in batches(spool)]
    assert sum(len(upload.records) for upload in uploads) == 1500
    assert max(upload.ByteSize() for upload in uploads) <= MAX_UPLOAD_BYTES


def test_instructions_and_the_term_are_kept_whole(tmp_path):
    entry = Entry(Instruction(facility="G'1", term=2**64 - 1, number=1), 5, None, 6, 7, 8)
    with open_spool(tmp_path) as spool, spool.transaction(flush=True):
        spool.save_entry(entry)
        spool.save_highest_term(2**64 - 1)
    with open_spool(tmp_path) as spool:
        assert (spool.entries("G'1"), spool.highest_term()) == ([entry], 2**64 - 1)
        spool.delete_entry(entry)
        assert spool.entries("G'1") == []


def test_a_newer_format_is_refused_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="has format 99"), open_spool(tmp_path):
        pass
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_a_damaged_spool_is_named(tmp_path):
    (tmp_path / FILE_NAME).write_text("not a database" * 100)
    with pytest.raises(WemError, match="move the folder aside"), open_spool(tmp_path):
        pass
