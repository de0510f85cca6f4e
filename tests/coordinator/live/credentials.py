"""Helpers for the tests of who may connect."""

from datetime import timedelta

import grpc
import pytest

from coordinator.home import Home
from coordinator.identity.authority import Authority, KeyPair, expiry_ms, fingerprint
from coordinator.identity.roles import Identity, Role
from coordinator.live.state import enrolment_of
from tests.coordinator.live.harness import User
from wem_proto import identities_pb2 as wire
from wem_proto.channel import open_channel
from wem_proto.credentials import Credentials

Code = grpc.StatusCode


async def refusal(attempt):
    with pytest.raises(grpc.aio.AioRpcError) as error:
        await attempt
    return error.value.code()


def channel_as(live, credentials):
    channel = open_channel(live.home.address, credentials)
    live.stack.push_async_callback(channel.close)
    return channel


def user_with(live, credentials):
    folder = live.scratch()
    folder.mkdir()
    Home.write_for_user(folder, [live.home.address], credentials)
    return User(Home.read(folder))


async def lasting(live, name, *roles, facilities=(), **life):
    """Credentials that are enrolled, and expire after `life`."""
    authority, keys = Authority(Credentials.read(live.home.authority_folder)), KeyPair.generate()
    pem = authority.certify_client(name, keys.public_pem, timedelta(**life))
    roles = frozenset(map(Role, roles))
    identity = Identity(name, roles, facilities, fingerprint(pem), None, expiry_ms(pem))
    await live.market.commit("test", [enrolment_of(identity)])
    return Credentials(name, authority.credentials.certificate_pem, pem, keys.private_pem)


async def enrol_user(live, name, *roles, by=None, addresses=None, **fields):
    folder, request = live.scratch(), wire.EnrolUserRequest(name=name, roles=roles, **fields)
    addresses = addresses or [live.home.address]
    await (by or live).call(lambda c: c.issue(c.identities.EnrolUser, request, folder, addresses))
    return User(Home.read(folder))


async def revoke(operator, name):
    await operator.ask("Revoke", wire.RevokeRequest(name=name, reason="it was stolen"))


async def who(user):
    return (await user.ask("WhoAmI", wire.WhoAmIRequest()))["you"][0]
