"""The `wem` command. Each command imports what it needs when it runs, so that all start quickly."""

import os
import sys

from wem_proto.errors import WemError


def main() -> None:
    # gRPC's own log lines repeat, less clearly, the errors that we report. It reads this once.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    try:
        from coordinator.cli.app import app

        app(prog_name="wem")
    except WemError as error:
        print(f"wem: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
