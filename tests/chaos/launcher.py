"""Inside each of the campaign's processes: the product's own command, on the campaign's clock.

Each is forked from a process that has imported this, since imports are most of what a start costs.
"""

import multiprocessing
import os
import sys
import threading
from importlib import import_module

from tests.chaos.clock import FastClock

_ENTRY = {"wem": "coordinator.cli", "wem-edge": "edge_agent.cli"}
PRELOADED = [
    __name__,
    "pytest",  # whose script each process imports, when a test runs the campaign
    "coordinator.cli.app",
    "coordinator.api.standby",
    "edge_agent.agent",
    "edge_agent.simulator",
]


def without_deduplication():
    """The coordinator forgets which records it has."""
    from wem_proto.ranges import Ranges

    Ranges.__contains__ = lambda *_: False


def without_fencing():
    """A leader carries on when the journal tells it that another has taken over."""
    from coordinator.journal.statements import Journal

    append, renew_lease = Journal.append, Journal.renew_lease
    Journal.append = lambda *arguments: append(*arguments) or True
    Journal.renew_lease = lambda *arguments: renew_lease(*arguments) or True


def launch(argv, log, pace, clock_file, sabotage):
    def end_with_the_campaign():
        multiprocessing.parent_process().join()
        os._exit(1)

    threading.Thread(target=end_with_the_campaign, daemon=True).start()
    os.setsid()  # so that Ctrl-C reaches the campaign alone, which stops it in order
    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    clock = FastClock(pace, clock_file)
    import_module("wem_proto.stepped_clock").open_clock = lambda _: clock
    if sabotage:
        sabotage()
    sys.argv = argv
    sys.exit(import_module(_ENTRY[argv[0]]).main())
