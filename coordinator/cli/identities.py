"""Commands for who may connect, what they changed, and the records that were set aside."""

import asyncio
import os
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from coordinator import terminal
from coordinator.cli import options
from coordinator.cli.calling import call, show, time_range
from coordinator.cli.journaling import MaybeJournal
from coordinator.cli.options import (
    FacilityOption,
    FromOption,
    HomeOption,
    JsonOption,
    ReasonOption,
    ToOption,
)
from coordinator.cli.running import run_until_signal
from coordinator.client import renew_in_place
from coordinator.home import FIRST_OPERATOR, Home, checked_address
from wem_proto import identities_pb2 as wire
from wem_proto.errors import InputError
from wem_proto.market_time import to_datetime

NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="The site or user.")]
OutOption = Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the credentials.")]
MoreArgument = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")]
ReplaceOption = Annotated[
    bool, typer.Option("--replace", help="Enrol it again. Its old credentials stop working.")
]
AddressOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Where the user finds the coordinator: by default, where you do. Repeat it for more "
        "to try in turn.",
    ),
]


def enrol_site(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The site's name.")],
    facility: Annotated[
        list[str], typer.Option(metavar="CODE...", help="The facilities that it meters.")
    ],
    out: OutOption,
    home: HomeOption,
    more: MoreArgument = None,
    replace: ReplaceOption = False,
) -> None:
    """Write the credentials with which a site's agent connects."""
    codes = facility + (more or [])
    call(home, lambda client: client.enrol_site(name, codes, out, replace))
    print(f"Enrolled {name} for {', '.join(codes)}. Copy {out} to its gateway, and keep it secret.")


def enrol_user(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The author of their changes.")],
    role: Annotated[
        list[str],
        typer.Option(
            metavar="ROLE...", help="Any of dispatcher, market_operator and export; or participant."
        ),
    ],
    out: OutOption,
    home: HomeOption,
    more: MoreArgument = None,
    participant: Annotated[
        str | None, typer.Option(metavar="NAME", help="For whom a participant's user acts.")
    ] = None,
    address: AddressOption = None,
    replace: ReplaceOption = False,
) -> None:
    """Write a folder that a person or a job uses as --home, on any machine."""
    roles = [each.replace("-", "_") for each in role + (more or [])]
    request = wire.EnrolUserRequest(
        name=name, roles=roles, participant=participant or "", replace=replace
    )
    addresses = _addresses(home, address)
    call(home, lambda client: client.issue(client.identities.EnrolUser, request, out, addresses))
    print(f"Enrolled {name} as {', '.join(roles)}. {out} is their --home: keep it secret.")
    _note_if_local(out, addresses, address)


def _addresses(home: Path, given: list[str] | None) -> list[str]:
    checked = [checked_address(each, "--address") for each in given or []]
    return checked or list(Home.read(home).addresses)


def _note_if_local(out: Path, addresses: list[str], given: list[str] | None) -> None:
    if not given and addresses[0].startswith(("127.", "[::1]", "localhost:")):
        terminal.note(
            f"{addresses[0]} works on this machine alone. For another, change `addresses` in "
            f"{out / 'settings.toml'}."
        )


def renew(
    home: HomeOption,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The site or user: by default, you.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder for NAME's credentials.")
    ] = None,
    address: AddressOption = None,
) -> None:
    """Renew your own credentials in place, or write new ones for NAME.

    The old ones work until the new ones are first used.
    """
    if name is None and out is None and not address:
        issued = asyncio.run(renew_in_place(Home.read(home)))
        print(f"{_renewed(issued)} Any other copy of the old credentials has stopped working.")
        return
    if not name or out is None:
        raise InputError("Give NAME and --out DIR, or else nothing, to renew your own in place.")
    request, addresses = wire.RenewRequest(name=name), _addresses(home, address)
    issued = call(
        home, lambda client: client.issue(client.identities.Renew, request, out, addresses)
    )
    if issued.for_site:
        print(f"{_renewed(issued)} Copy {out} to its gateway, and restart the agent.")
        if address:
            terminal.note("--address was not used: a site's addresses are in its site file.")
    else:
        print(f"{_renewed(issued)} {out} is their new --home: keep it secret.")
        _note_if_local(out, addresses, address)
    print("The old credentials work until these are first used.")


def _renewed(issued: wire.Certificate) -> str:
    return f"Renewed {issued.name} until {to_datetime(issued.expires_ms):%Y-%m-%d}."


def revoke(name: NameArgument, reason: ReasonOption, home: HomeOption) -> None:
    """Stop a site's or a user's credentials working, and end its open streams."""
    request = wire.RevokeRequest(name=name, reason=reason)
    print(" ".join(call(home, lambda client: client.identities.Revoke(request)).notes))


def list_identities(home: HomeOption, as_json: JsonOption = False) -> None:
    """List users and sites, with when they expire and who enrolled them."""
    request = wire.ListIdentitiesRequest()
    show(home, lambda client: client.identities.ListIdentities(request), as_json)


def recover(home: HomeOption, journal: MaybeJournal = None) -> None:
    """Get back in when no market operator's credentials work.

    Run it in the coordinator's own home while that is stopped. It enrols `operator` afresh, as
    dispatcher and market operator, and puts the credentials in that home.
    """
    from coordinator.journal.membership import require_alone
    from coordinator.live.access.enrolment import recover_operator

    settings = Home.read(home)
    recovering = partial(recover_operator, settings, os.getuid())
    if journal is None:
        require_alone(settings)
        recovering(None)
    else:
        from coordinator.api.standby import write_once

        terminal.note("This waits until no coordinator is serving.")
        run_until_signal(write_once(settings, journal, recovering))
    print(
        f"{home} has new credentials for {FIRST_OPERATOR}, and the old ones have stopped working. "
        f"Start the coordinator with: wem serve --home {home}"
    )


def whoami(home: HomeOption, as_json: JsonOption = False) -> None:
    """Show your name and roles, and when your credentials expire."""
    show(home, lambda client: client.identities.WhoAmI(wire.WhoAmIRequest()), as_json)


def sign_in(home: HomeOption) -> None:
    """Print a link that signs you in to the website. It works once, for two minutes."""
    report = call(
        home, lambda client: client.identities.SignIn(wire.SignInRequest(host=client.host))
    )
    print(report.sections[0].rows[0].cells[0])


def audit(
    home: HomeOption,
    author: Annotated[str | None, typer.Option(metavar="NAME", help="This user's alone.")] = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the changes that people made: by default, in the last seven days."""
    request = wire.ListChangesRequest(range=time_range(first, last), author=author or "")
    show(home, lambda client: client.identities.ListChanges(request), as_json)


def list_set_aside(
    home: HomeOption,
    site: Annotated[str, typer.Argument(metavar="[SITE]", help="This site alone.")] = "",
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the records that are stored but not used, by site, facility and reason."""
    span = time_range(first, last)
    request = wire.SetAsideRequest(site=site, facility=facility or "", range=span)
    show(home, lambda client: client.identities.ListSetAside(request), as_json)


def apply_set_aside(
    site: Annotated[str, typer.Argument(metavar="SITE", help="The site that sent them.")],
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Apply those that have become valid, each once, and settle their intervals again."""
    span = time_range(first, last)
    request = wire.SetAsideRequest(site=site, facility=facility or "", range=span)
    show(home, lambda client: client.identities.ApplySetAside(request), as_json)


def register(app: typer.Typer) -> None:
    enrol = options.group(app, "enrol", "Give credentials to a site or a user.")
    enrol.command("site")(enrol_site)
    enrol.command("user")(enrol_user)
    identities = options.group(app, "identities", "List, renew and revoke credentials.")
    identities.command("list")(list_identities)
    for command in (renew, revoke, recover):
        identities.command()(command)
    app.command()(whoami)
    app.command()(sign_in)
    app.command()(audit)
    aside = options.group(app, "set-aside", "Records from sites that could not be used.")
    aside.command("list")(list_set_aside)
    aside.command("apply")(apply_set_aside)
