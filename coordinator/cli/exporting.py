"""Commands that write the market's records to files."""

from pathlib import Path
from typing import Annotated

import typer

from coordinator.cli import options
from coordinator.cli.calling import call, time_range
from coordinator.cli.options import FromOption, HomeOption, ToOption
from coordinator.client import save
from coordinator.staging import staged
from wem_proto import exports_pb2 as wire
from wem_proto.errors import InputError


def export_samples(
    facility: Annotated[str, typer.Option(metavar="CODE", help="The metered facility.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
) -> None:
    """Write a facility's readings, a row for each poll."""
    if out.exists() and not out.is_file():
        raise InputError(f"{out} is not a file. Name the CSV file to write.")
    request = wire.ExportSamplesRequest(facility=facility, range=time_range(first, last))
    with staged(out.parent) as draft:
        call(home, lambda client: save(client.exports.ExportSamples(request), draft))
        (draft / "samples.csv").rename(draft / out.name)
    print(f"Wrote {out}")


def export_case(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the case.")],
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
) -> None:
    """Write settled intervals as a case folder, with the live results in DIR/results."""
    span = time_range(first, last)
    call(home, lambda client: client.export_case(span, out))
    print(f"Wrote {out}. `wem run {out}` gives the same prices and statements.")


def register(app: typer.Typer) -> None:
    export = options.group(app, "export", "Write the market's records to files.")
    export.command("samples")(export_samples)
    export.command("case")(export_case)
