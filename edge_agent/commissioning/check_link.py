"""Checks of the credentials, the coordinator and the clock. The site's stream is left alone."""

import asyncio
import shlex
import ssl
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import grpc

from edge_agent import __version__
from edge_agent.commissioning.certificates import expiry_ms
from edge_agent.commissioning.findings import Finding, failed, passed, skipped, warned
from edge_agent.commissioning.overview import describe_offset
from edge_agent.site import Site
from wem_proto.channel import open_channel
from wem_proto.clock import Clock
from wem_proto.credentials import Credentials
from wem_proto.edge_pb2 import Hello, Welcome
from wem_proto.edge_pb2_grpc import EdgeStub
from wem_proto.errors import WemError
from wem_proto.market_time import DAY_MS, MINUTE_MS, SECOND_MS, format_time

_ANSWER_SECONDS = 10
_EXPIRY_NOTICE_DAYS = 60
_CLOCK_WARNING_MS, _CLOCK_FAILURE_MS = 2 * SECOND_MS, MINUTE_MS
_RENEW = "Ask the operator for new credentials, from `wem identities renew`."


@dataclass(frozen=True)
class _Answer:
    welcome: Welcome
    offset_ms: int
    round_trip_ms: int


async def check_link(site: Site, folder: Path, clock: Clock) -> list[Finding]:
    if site.coordinator is None:
        remedy = "Add [coordinator], with its address and the credentials folder."
        return [failed("coordinator", "the site file names none", remedy)]
    folder /= site.coordinator.credentials
    try:
        credentials = _usable_credentials(folder)
    except WemError as error:
        unusable = failed("credentials", "they cannot be used", str(error))
        return [unusable, skipped("coordinator, enrolment and clock", "they need credentials")]
    addresses = site.coordinator.address
    replies = await asyncio.gather(*(_ask(address, credentials, clock) for address in addresses))
    answers = [reply for reply in replies if isinstance(reply, _Answer)]
    serving = max(answers, key=lambda answer: answer.welcome.term, default=None)
    now_ms = serving.welcome.time_ms if serving else clock.now_ms()
    findings = [_key_privacy(folder / "key.pem"), _expiry(credentials, now_ms)]
    for address, reply in zip(addresses, replies, strict=True):
        findings.append(_reach(f"coordinator {address}", reply, another_serves=bool(serving)))
    if serving is None:
        return [*findings, skipped("enrolment and clock", "they need the coordinator")]
    return [*findings, *_enrolment(site, serving.welcome), _clock(serving)]


def _usable_credentials(folder: Path) -> Credentials:
    credentials = Credentials.read(folder)
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_cert_chain(folder / "cert.pem", folder / "key.pem", password="")
        expiry_ms(credentials.certificate_pem)
        expiry_ms(credentials.authority_pem)
    except (OSError, ValueError) as error:
        raise WemError(
            f"The certificates and key in {folder} are damaged, or do not belong together. "
            "Copy the whole folder again."
        ) from error
    return credentials


def _key_privacy(key: Path) -> Finding:
    mode = stat.S_IMODE(key.stat().st_mode)
    if mode & (stat.S_IRWXG | stat.S_IRWXO):
        # A group may be how the agent's user is let in.
        judge = failed if mode & stat.S_IRWXO else warned
        remedy = f"Whoever reads it can pose as this site. Run: chmod 600 {shlex.quote(str(key))}"
        return judge("key", f"other users have access to it (mode {mode:03o})", remedy)
    return passed("key", "only its owner can read it")


def _expiry(credentials: Credentials, now_ms: int) -> Finding:
    end_ms = min(expiry_ms(credentials.certificate_pem), expiry_ms(credentials.authority_pem))
    if end_ms <= now_ms:
        detail = f"it expired at {format_time(end_ms)}, and the time is {format_time(now_ms)}"
        return failed("certificate", detail, f"If that time is wrong, set the clock. {_RENEW}")
    days = (end_ms - now_ms) // DAY_MS
    detail = f"it expires in {days:,} days, at {format_time(end_ms)}"
    if days < _EXPIRY_NOTICE_DAYS:
        return warned("certificate", detail, _RENEW)
    return passed("certificate", detail)


async def _ask(
    address: str, credentials: Credentials, clock: Clock
) -> _Answer | grpc.aio.AioRpcError:
    hello = Hello(agent_version=__version__)
    async with open_channel(address, credentials) as channel:
        stub = EdgeStub(channel)
        try:
            # The first call pays for the handshake, which would blur the time of the second.
            await stub.Check(hello, timeout=_ANSWER_SECONDS)
            start_ms = clock.steady_ms()
            welcome = await stub.Check(hello, timeout=_ANSWER_SECONDS)
        except grpc.aio.AioRpcError as error:
            return error
        round_trip_ms = clock.steady_ms() - start_ms
        offset_ms = clock.now_ms() - round_trip_ms // 2 - welcome.time_ms
    return _Answer(welcome, offset_ms, round_trip_ms)


def _reach(subject: str, reply: _Answer | grpc.aio.AioRpcError, *, another_serves: bool) -> Finding:
    if isinstance(reply, _Answer):
        name = reply.welcome.site
        return passed(subject, f"it knows this site as {name}, and took {reply.round_trip_ms} ms")
    detail = f"{reply.details()} ({reply.code().name})"
    if reply.code() in (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED):
        return failed(subject, detail, _RENEW)
    if any(word in detail.lower() for word in ("ssl", "tls", "certificate")):
        remedy = "Check that this is the coordinator's port, and the credentials are its market's."
        return failed(subject, detail, remedy)
    if "refused" in detail.lower() or reply.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
        detail = (
            "nothing is listening there" if "refused" in detail.lower() else "it does not answer"
        )
    if another_serves:
        return warned(subject, detail, "That is normal for a standby. Otherwise check the address.")
    remedy = "Check the address, that `wem serve` is running there, and any firewall between."
    return failed(subject, detail, remedy)


def _enrolment(site: Site, welcome: Welcome) -> Iterator[Finding]:
    enrolled = ", ".join(welcome.facilities) or "nothing"
    for code in dict.fromkeys([*site.facilities, *welcome.facilities]):
        subject = f"{code} enrolment"
        if code not in welcome.facilities:
            remedy = (
                "Correct the code in the site file, or ask the operator to add it with "
                "`wem enrol site --replace`."
            )
            yield failed(subject, f"this site is enrolled only for {enrolled}", remedy)
        elif code not in site.facilities:
            detail = "the market expects its readings from this site, which has none"
            yield warned(subject, detail, "Add it to the site file.")
        else:
            yield passed(subject, "this site is enrolled for it")


def _clock(answer: _Answer) -> Finding:
    detail = describe_offset(answer.offset_ms / SECOND_MS)
    least_ms = abs(answer.offset_ms) - answer.round_trip_ms // 2
    if least_ms <= _CLOCK_WARNING_MS:
        return passed("clock", detail)
    judge = failed if least_ms > _CLOCK_FAILURE_MS else warned
    return judge("clock", detail, "Set the gateway's clock by NTP: timedatectl set-ntp true")
