"""Commands that explain and verify results."""

import typer

from coordinator.cli.calling import call, list_request
from coordinator.cli.options import FromOption, HomeOption, JsonOption, ToOption
from coordinator.cli.printing import print_report
from wem_proto.errors import WemError


def verify(
    home: HomeOption, first: FromOption = None, last: ToOption = None, as_json: JsonOption = False
) -> None:
    """Compute the stored results again from the stored facts. Exit 1 if any differs."""
    request = list_request(first, last)
    report = call(home, lambda client: client.audit.Verify(request))
    print_report(report, as_json)
    if any(section.rows for section in report.sections if section.name == "differences"):
        raise WemError(
            "The stored results do not all follow from the stored facts. Do not send these "
            "intervals out until the cause is known; compare with a backup."
        )


def register(app: typer.Typer) -> None:
    app.command()(verify)
