"""An OTLP collector, which decodes with opentelemetry-proto and serves gRPC with grpcio."""

import gzip
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import grpc
from opentelemetry.proto.collector.logs.v1 import logs_service_pb2, logs_service_pb2_grpc
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2, metrics_service_pb2_grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc

from .wait import until

HTTP, GRPC = 14318, 4317
REQUESTS = {
    "/v1/traces": trace_service_pb2.ExportTraceServiceRequest,
    "/v1/metrics": metrics_service_pb2.ExportMetricsServiceRequest,
    "/v1/logs": logs_service_pb2.ExportLogsServiceRequest,
}


def _plain(value):
    kind = value.WhichOneof("value")
    return [_plain(item) for item in value.array_value.values] if kind == "array_value" else getattr(value, kind)


def attributes(message):
    return {each.key.removeprefix("tandem."): _plain(each.value) for each in message.attributes}


class Span(NamedTuple):
    node: str
    name: str
    trace: str
    id: str
    parent: str
    attributes: dict
    raw: object


class Collector:
    """It has its port from the start. Until `serve`, it is as a frozen process: connections are made, and not read."""

    def __init__(self, host):
        self.host, self.url = host, f"http://{host}:{HTTP}"
        self.spans, self.metrics, self.logs, self.resources, self.headers = [], {}, [], {}, {}
        self.status, self._grpc, self._is_serving = 200, None, False
        collector = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self):
                body, status = self.rfile.read(int(self.headers["content-length"])), collector.status
                assert self.headers["content-type"] == "application/x-protobuf"
                if status == 200:
                    body = gzip.decompress(body) if self.headers["content-encoding"] == "gzip" else body
                    collector._take(REQUESTS[self.path].FromString(body), self.headers.items())
                self.send_response(status)
                self.send_header("content-length", "0")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._http = ThreadingHTTPServer((host, HTTP), Handler)
        self._http.handle_error = lambda *_: None

    def serve(self):
        self._is_serving = True
        threading.Thread(target=self._http.serve_forever, args=[0.02], daemon=True).start()
        return self

    def serve_grpc(self):
        collector, self.url = self, f"http://{self.host}:{GRPC}"

        class Service:
            def __init__(self, response):
                self.response = response

            def Export(self, request, context):
                collector._take(request, context.invocation_metadata())
                return self.response()

        server = self._grpc = grpc.server(ThreadPoolExecutor(4))
        trace_service_pb2_grpc.add_TraceServiceServicer_to_server(
            Service(trace_service_pb2.ExportTraceServiceResponse), server
        )
        metrics_service_pb2_grpc.add_MetricsServiceServicer_to_server(
            Service(metrics_service_pb2.ExportMetricsServiceResponse), server
        )
        logs_service_pb2_grpc.add_LogsServiceServicer_to_server(
            Service(logs_service_pb2.ExportLogsServiceResponse), server
        )
        server.add_insecure_port(f"{self.host}:{GRPC}")
        server.start()
        return self

    def _take(self, request, headers):
        self.headers.update(headers)
        ((_, groups),) = request.ListFields()
        for group in groups:
            node = attributes(group.resource)["service.instance.id"]
            self.resources[node] = attributes(group.resource)
            for span in (span for scope in getattr(group, "scope_spans", []) for span in scope.spans):
                names = span.trace_id.hex(), span.span_id.hex(), span.parent_span_id.hex()
                self.spans.append(Span(node, span.name, *names, attributes(span), span))
            for metric in (metric for scope in getattr(group, "scope_metrics", []) for metric in scope.metrics):
                self.metrics[node, metric.name] = metric
            self.logs += [record for scope in getattr(group, "scope_logs", []) for record in scope.log_records]

    def find(self, name, **wanted):
        def matches(span):
            return span.name == name and wanted.items() <= (span.attributes | span._asdict()).items()

        return [span for span in list(self.spans) if matches(span)]

    def wait_for(self, name, **wanted):
        return until(lambda: self.find(name, **wanted), f"a span {name} with {wanted}")[0]

    def tree(self, trace, under=""):
        """The spans that descend from `under`, as nested dicts of name@node."""
        children = [span for span in list(self.spans) if (span.trace, span.parent) == (trace, under)]
        labels = [f"{span.name}@{span.node} {span.attributes.get('duty', '')}".strip() for span in children]
        assert len(set(labels)) == len(labels), labels
        return {label: self.tree(trace, span.id) for label, span in zip(labels, children, strict=True)}

    def wait_for_tree(self, trace, expected, under=""):
        try:
            until(lambda: self.tree(trace, under) == expected, "the whole trace")
        finally:
            assert self.tree(trace, under) == expected

    def close(self):
        if self._is_serving:
            self._http.shutdown()
        self._http.server_close()
        if self._grpc:
            self._grpc.stop(0).wait()
