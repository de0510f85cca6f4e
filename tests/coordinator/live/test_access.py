"""Every RPC that the protocol has, against a table of who may call it."""

import dataclasses
import importlib
import pkgutil

import grpc
from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection_pb2

import wem_proto
from coordinator.identity.authority import Authority, expiry_ms, real_now_ms
from coordinator.identity.roles import Role
from tests.coordinator.live.credentials import Code, channel_as, enrol_user, lasting, revoke
from tests.coordinator.live.harness import FACILITIES
from tests.support import until
from wem_proto.credentials import Credentials

LETTERS = {
    "S": "site",
    "D": "dispatcher",
    "M": "market_operator",
    "P": "participant",
    "E": "export",
}
WHO_MAY = {
    "Edge": {"S": "Connect Check"},
    "ControlRoom": {
        "D": "Instruct Rebalance DeclareEvent WithdrawEvent",
        "M": "LiftTags",
        "DM": "Status Substitute ListEvents IssueAdvisory WithdrawAdvisory",
        "DP": "Answer LimitAvailability Restore",
        "DMP": "ListInstructions ListTags GetHistory",
        "DMPE": "ListAdvisories",
    },
    "Trading": {
        "M": "Load",
        "MP": "SubmitOffers WithdrawOffers ListOffers ListReceipts GetReceipt SubmitTable",
        "DMPE": "ListFacilities GetForecast ListPrices GetMeritOrder",
    },
    "Identities": {
        "M": "EnrolSite EnrolUser Revoke ListIdentities ListChanges",
        "DM": "ListSetAside ApplySetAside",
        "DMPE": "Renew WhoAmI SignIn",
    },
    "Exports": {
        "ME": "ExportCase ExportDay RecordSent ConfirmExport RecordDayAheadSent",
        "DME": "ExportSamples ListExports ExportDayAhead ListDayAhead",
        "MPE": "GetStatement",
    },
    "Audit": {"M": "Verify", "MP": "ExplainPayment", "DMP": "ExplainPrice ExplainTarget"},
    "Security": {
        "D": "SetConstraint LiftConstraint SwapLfas",
        "DM": "GetPlan ListConstraints",
        "DMPE": "ListLfas",
    },
    "Plans": {"DMP": "GetPortfolioPlan ListPortfolioNotices ListResourcePlans"},
    "Records": {
        "D": "ExtendRecord",
        "M": "Surveillance",
        "DM": "ImportOutages",
        "DP": "AddRecord AnswerRecord EndRecord",
        "DMPE": "ListRecords GetRecord ListExemptions",
    },
    "DemandSide": {
        "D": "Call EndCall",
        "DMP": "ReportConsumption",
        "MPE": "ListRefunds",
        "DMPE": "ListProgrammes GetRelevantDemand GetOrder ListCalls ListTelemetry",
    },
    "Upkeep": {"M": "Backup"},
    "Health": {"SDMPE": "Check List Watch"},
    "ServerReflection": {"SDMPE": "ServerReflectionInfo"},
}
ANSWERED = (Code.OK, Code.INVALID_ARGUMENT)
ALLOWED = {
    f"{service}.{method}": {LETTERS[letter] for letter in letters}
    for service, groups in WHO_MAY.items()
    for letters, methods in groups.items()
    for method in methods.split()
}


def declared_methods():
    names = (each.name for each in pkgutil.iter_modules(wem_proto.__path__))
    ours = [importlib.import_module(f"wem_proto.{name}") for name in names if name.endswith("_pb2")]
    return {
        f"{service.name}.{method.name}": method
        for module in [*ours, health_pb2, reflection_pb2]
        for service in module.DESCRIPTOR.services_by_name.values()
        for method in service.methods
    }


METHODS = declared_methods()


async def attempt(channel, method):
    """The status of a call with an empty request, and OK for any answer at all.

    On the wire every call is a stream each way, so one kind of call serves for all.
    """
    path = f"/{method.containing_service.full_name}/{method.name}"
    call = channel.unary_stream(path)(b"")
    try:
        await call.read()
    except grpc.aio.AioRpcError as error:
        return error.code()
    call.cancel()
    return Code.OK


async def outcomes(channel):
    return {name: await attempt(channel, method) for name, method in METHODS.items()}


def test_the_table_has_every_rpc_and_every_role():
    assert sorted(ALLOWED) == sorted(METHODS)
    assert set(LETTERS.values()) == set(Role)


async def test_each_role_is_denied_exactly_the_rpcs_that_it_may_not_use(live):
    await live.load(facilities=FACILITIES)
    holders = {"site": (await live.enrol("plant", "COAL")).credentials}
    for role in set(Role) - {Role.SITE}:
        participant = "ALPHA" if role == "participant" else ""
        holders[role] = (await enrol_user(live, role, role, participant=participant)).home.user()
    for role, credentials in holders.items():
        found = await outcomes(channel_as(live, credentials))
        denied = {name for name, code in found.items() if code is Code.PERMISSION_DENIED}
        assert denied == {name for name in METHODS if role not in ALLOWED.get(name, ())}, role
        # The rest reached their handlers, and none of those stumbled on an empty request.
        odd = {n: c for n, c in found.items() if n not in denied and c not in ANSWERED}
        assert not odd, role


async def test_a_foreign_expired_unenrolled_or_revoked_certificate_gets_nothing(live):
    await live.load(facilities=FACILITIES)
    ours = Authority(Credentials.read(live.home.authority_folder))
    foreign = dataclasses.replace(
        Authority.create().new_client("operator"), authority_pem=ours.credentials.authority_pem
    )
    expired = await lasting(live, "expired", *Role, seconds=-1)
    # These two have connections that TLS accepted while they were good.
    revoked = channel_as(live, await lasting(live, "revoked", *Role, days=1))
    lapsing = await lasting(live, "lapsing", *Role, seconds=4)
    lapsed = channel_as(live, lapsing)
    for channel in (lapsed, revoked):
        assert await attempt(channel, METHODS["Identities.WhoAmI"]) is Code.OK
    await revoke(live, "revoked")
    before = live.market.store.last_batch

    for channel, code in [
        (channel_as(live, foreign), Code.UNAVAILABLE),
        (channel_as(live, expired), Code.UNAVAILABLE),
        (channel_as(live, ours.new_client("operator")), Code.UNAUTHENTICATED),
        (revoked, Code.UNAUTHENTICATED),
    ]:
        assert await outcomes(channel) == dict.fromkeys(METHODS, code)
    await until(lambda: real_now_ms() >= expiry_ms(lapsing.certificate_pem))
    assert await outcomes(lapsed) == dict.fromkeys(METHODS, Code.UNAUTHENTICATED)
    assert live.market.store.last_batch == before
