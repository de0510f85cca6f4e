"""Traces, metrics, health, reflection and the log."""

import json
import logging
import os
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2 as metrics
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2_grpc as metrics_grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2 as traces
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2_grpc as traces_grpc

from coordinator import WemError
from coordinator.api import otlp
from coordinator.cli.logs import LineFormatter
from coordinator.identity.authority import Authority
from coordinator.store.facts import Term
from tests.coordinator.live.harness import SetClock, at, demand
from tests.support import until
from wem_proto import edge_pb2
from wem_proto.channel import open_channel
from wem_proto.credentials import Credentials
from wem_proto.errors import InputError

Status = health_pb2.HealthCheckResponse


class Inbox:
    def __init__(self, response):
        self.requests, self._response = [], response

    def Export(self, request, context):
        self.requests.append(request)
        return self._response()


@pytest.fixture(autouse=True)
def unconfigured(monkeypatch):
    for name in [name for name in os.environ if name.startswith("OTEL_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def collector(monkeypatch):
    spans = Inbox(traces.ExportTraceServiceResponse)
    points = Inbox(metrics.ExportMetricsServiceResponse)
    with ThreadPoolExecutor(2) as threads:
        server = grpc.server(threads)
        traces_grpc.add_TraceServiceServicer_to_server(spans, server)
        metrics_grpc.add_MetricsServiceServicer_to_server(points, server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("no_grpc_proxy", "127.0.0.1")
        monkeypatch.setenv("OTEL_METRIC_EXPORT_INTERVAL", "200")
        monkeypatch.setattr(otlp, "_LAST_EXPORT_SECONDS", 60)
        yield spans.requests, points.requests
        server.stop(0).wait()


def attributes(item):
    return {a.key: getattr(a.value, a.value.WhichOneof("value")) for a in item.attributes}


def latest_points(requests):
    found = {}
    for request in requests[-1:]:
        for metric in request.resource_metrics[0].scope_metrics[0].metrics:
            for point in getattr(metric, metric.WhichOneof("data")).data_points:
                found[metric.name, *attributes(point).values()] = point
    return found


async def test_a_trace_follows_an_instruction_across_a_restart(collector, live, site, caplog):
    caplog.handler.setFormatter(LineFormatter(live.clock, as_json=True))
    caplog.set_level(logging.INFO)
    offers = "facility,price,quantity_mw\nGAS,287.65,100\n"
    await live.load(demand=demand("09:30", 300), offers=offers)
    with pytest.raises(WemError, match=r"987\.65"):
        await live.load(offers=offers.replace("287", "987"))
    await site.read(GAS=100)
    await live.tick("09:15")
    told = await site.instructions(2)
    await live.restart()

    await site.connect()
    live.clock.time_ms = at("09:15:07")
    await site.answer(told["GAS"], time_ms=at("09:15:02"))
    await site.answer(told["COAL"], state="REJECTED", reason="own words")
    live.clock.time_ms = at("09:30:05")
    await site.answer(told["GAS"], state="APPLIED", time_ms=at("09:30:01"))
    await live.instruct("GAS", 40, now=True)
    for _ in range(20):
        await live.tick()
    await site.stream.write(edge_pb2.AgentMessage(health=edge_pb2.Health(unsent_records=12)))
    await until(lambda: ("wem.spool.depth", "plant") in latest_points(collector[1]))
    points = latest_points(collector[1])
    await live.stop()

    assert points["wem.spool.depth", "plant"].as_int == 12
    assert points["wem.site.connected", "plant"].as_int == 1
    assert points["wem.telemetry.age", "GAS"].as_double == 30 * 60 + 5
    assert points["wem.telemetry.age", "WIND"].as_double == 15 * 60 + 5
    assert points["wem.instruction.acknowledgement.duration", "agent"].sum == 7
    timed = [point for key, point in points.items() if key[0] == "wem.cycle.duration"]
    assert sum(point.count for point in timed) >= 20 * len(live.cycle.steps)

    spans = [s for r in collector[0] for s in r.resource_spans[0].scope_spans[0].spans]

    def story(root, facility):
        return [
            (s.name, s.start_time_unix_nano // 10**6, s.end_time_unix_nano // 10**6, s.status.code)
            for s in spans
            if (s.trace_id, s.parent_span_id) == (root.trace_id, root.span_id)
            and attributes(s).get("wem.facility", facility) == facility
        ]

    dispatch = next(span for span in spans if span.name == "dispatch")
    assert story(dispatch, "GAS") == [
        ("commit", at("09:15"), at("09:15"), 0),
        ("issue", at("09:15"), at("09:15"), 0),
        ("deliver", at("09:15"), at("09:15:02"), 0),
        ("acknowledge", at("09:15:02"), at("09:15:07"), 0),
        ("write register", at("09:30"), at("09:30:01"), 0),
    ]
    assert ("rejected", at("09:15"), at("09:15:07"), 2) in story(dispatch, "COAL")
    [call] = [span for span in spans if span.name == "wem.v1.ControlRoom/Instruct"]
    assert "issue" in [name for name, *_ in story(call, "GAS")]
    committing = {span.parent_span_id for span in spans if span.name == "commit"}
    assert all(span.span_id in committing for span in spans if span.name in live.cycle.steps)

    lines = [json.loads(line) for line in caplog.text.splitlines()]
    dispatched = next(line for line in lines if line["message"].startswith("Dispatched"))
    assert dispatched["trace_id"] == dispatch.trace_id.hex()
    said = str([attributes(s) | {"status": s.status.message} for s in spans])
    assert not any(span.events for span in spans)
    assert "87.65" not in said
    assert "8765" not in said
    assert "own words" not in said
    assert "87.65" not in caplog.text


@pytest.mark.parametrize(
    ("variables", "sent"),
    [
        ({}, (True, True)),
        ({"OTEL_METRICS_EXPORTER": "none"}, (True, False)),
        ({"OTEL_SDK_DISABLED": "true"}, (False, False)),
        ({"OTEL_EXPORTER_OTLP_PROTOCOL": "http/protobuf"}, "only as OTLP over gRPC"),
        ({"OTEL_BSP_MAX_QUEUE_SIZE": "-1"}, "cannot be used"),
    ],
)
async def test_the_standard_variables_say_what_is_sent(collector, monkeypatch, variables, sent):
    async def use():
        async with otlp.exporting() as (tracer, meter, _):
            tracer.start_span("test").end()
            meter.create_counter("test").add(1)

    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    if isinstance(sent, str):
        with pytest.raises(InputError, match=sent):
            await use()
    else:
        await use()
        assert tuple(map(bool, collector)) == sent


async def test_no_exporter_is_made_unless_a_collector_is_named(monkeypatch):
    for maker in ("_span_processor", "_metric_reader"):
        monkeypatch.setattr(otlp, maker, lambda: pytest.fail("an exporter was made"))
    async with otlp.exporting() as (tracer, _, _):
        assert tracer.start_span("test").get_span_context().is_valid


async def test_health_and_reflection_answer_the_enrolled_alone_and_tell_of_a_failure(live):
    def ask(channel, **request):
        stub = reflection_pb2_grpc.ServerReflectionStub(channel)
        return stub.ServerReflectionInfo([reflection_pb2.ServerReflectionRequest(**request)]).read()

    anything = health_pb2.HealthCheckRequest()
    stranger = Authority(Credentials.read(live.home.authority_folder)).new_client("stranger")
    async with open_channel(live.home.address, stranger) as channel:
        health = health_pb2_grpc.HealthStub(channel)
        for call in (
            health.Check(anything),
            health.List(health_pb2.HealthListRequest()),
            health.Watch(anything).read(),
            ask(channel, list_services=""),
        ):
            with pytest.raises(grpc.aio.AioRpcError) as refusal:
                await call
            assert refusal.value.code() is grpc.StatusCode.UNAUTHENTICATED

    async with open_channel(live.home.address, live.home.user()) as channel:
        health = health_pb2_grpc.HealthStub(channel)
        services = (await ask(channel, list_services="")).list_services_response.service
        assert {"wem.v1.Edge", "wem.v1.Upkeep"} <= {service.name for service in services}
        for service in services:
            answer = await ask(channel, file_containing_symbol=service.name)
            assert answer.HasField("file_descriptor_response"), answer
            file = FileDescriptorProto.FromString(
                answer.file_descriptor_response.file_descriptor_proto[0]
            )
            assert service.name in [f"{file.package}.{each.name}" for each in file.service]
        with pytest.raises(grpc.aio.AioRpcError, match="NOT_FOUND"):
            await health.Check(health_pb2.HealthCheckRequest(service="other"))
        watch = health.Watch(health_pb2.HealthCheckRequest(service="wem.v1.Edge"))
        assert (await watch.read()).status == Status.SERVING
        assert (await health.Check(anything)).status == Status.SERVING

        live.rows("DROP TABLE term")
        with pytest.raises(WemError):
            await live.market.commit("test", [Term(1)])
        assert live.market.failed.exception()
        assert (await watch.read()).status == Status.NOT_SERVING
        assert (await health.Check(anything)).status == Status.NOT_SERVING


@pytest.mark.parametrize("as_json", [False, True])
def test_nobodys_text_can_forge_a_line_or_steer_a_terminal(as_json):
    text = 'x"}\n2026-03-02 ERROR forged\r\x1b[2J\x7f\x85\u2028\u202e\udc80'
    failure = ValueError, ValueError(text), None
    record = logging.LogRecord("test", logging.INFO, "", 1, "said %s", (text,), failure)
    line = LineFormatter(SetClock(at("09:00")), as_json).format(record)
    assert line.isprintable()
    assert line.count("forged") == 2
    if as_json:
        assert json.loads(line)["message"] == f"said {text}"
