import dataclasses

import grpc
import pytest

from coordinator import WemError
from coordinator.identity.authority import Authority
from tests.coordinator.live.harness import Site
from wem_proto.channel import open_channel
from wem_proto.control_room_pb2 import StatusRequest
from wem_proto.control_room_pb2_grpc import ControlRoomStub
from wem_proto.credentials import Credentials


async def refusal(attempt):
    with pytest.raises(grpc.aio.AioRpcError) as error:
        await attempt
    return error.value.code()


async def status_as(live, credentials):
    async with open_channel(live.home.address, credentials) as channel:
        await ControlRoomStub(channel).Status(StatusRequest())


async def test_sites_and_operators_keep_to_their_own_calls(live, site):
    denied = grpc.StatusCode.PERMISSION_DENIED
    assert await refusal(status_as(live, site.credentials)) is denied
    assert await refusal(Site(live, live.home.user()).connect()) is denied


async def test_a_certificate_must_be_ours_and_enrolled(live):
    ours = Authority(Credentials.read(live.home.authority_folder))
    unenrolled = ours.new_client("operator")
    foreign = dataclasses.replace(
        Authority.create().new_client("operator"), authority_pem=unenrolled.authority_pem
    )
    assert await refusal(status_as(live, unenrolled)) is grpc.StatusCode.UNAUTHENTICATED
    assert await refusal(status_as(live, foreign)) is grpc.StatusCode.UNAVAILABLE


async def test_replacing_credentials_ends_the_old_ones_stream(live, site):
    with pytest.raises(WemError, match="--replace"):
        await live.enrol("plant", "COAL")
    new = await live.enrol("plant", "COAL", replace=True)
    assert await refusal(site.stream.read()) is grpc.StatusCode.ABORTED
    assert await refusal(site.connect()) is grpc.StatusCode.UNAUTHENTICATED
    assert list((await new.connect()).welcome.facilities) == ["COAL"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("other", "belongs to the site plant"), ("operator", "name of a user"), ("a/b", "cannot be")],
)
async def test_a_wrong_enrolment_is_refused(live, site, name, message):
    with pytest.raises(WemError, match=message):
        await live.enrol(name, "GAS", replace=True)
