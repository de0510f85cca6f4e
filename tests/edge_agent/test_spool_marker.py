"""A kill while the disk takes no write at all, not even in the room kept for instructions."""

import subprocess
import sys

from edge_agent.log import Troubles
from edge_agent.spool.records import Spool

DIES = """
import os, pathlib, resource, sys
from edge_agent.log import Troubles
from edge_agent.spool.records import Spool
from wem_proto.edge_pb2 import Record, Sample

spool = Spool(pathlib.Path(sys.argv[1]), 2**26, Troubles())
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
spool.add_samples([Record(sample=Sample(time_ms=1))])
os._exit(0 if spool.samples.in_memory else 1)
"""


def test_the_loss_is_declared_once(tmp_path):
    subprocess.run([sys.executable, "-c", DIES, tmp_path], check=True, capture_output=True)
    for _ in range(2):
        spool = Spool(tmp_path, 2**26, Troubles())
        reasons = [each.record.dropped.reason for each in spool.read_notices(0, 10)]
        spool.close()
        assert reasons == ["the agent died while samples waited in memory, perhaps unsent"]
