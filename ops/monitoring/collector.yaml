# For the OpenTelemetry Collector's contrib build:  otelcol-contrib --config collector.yaml
#
# It takes a node's telemetry on loopback, and passes it on to the three addresses in the environment.
# Nodes speak no TLS, so run one beside each node, and let it do the encrypting.
receivers:
  otlp:
    protocols:
      http: { endpoint: 127.0.0.1:4318 }
      grpc: { endpoint: 127.0.0.1:4317 }

processors:
  memory_limiter: { check_interval: 1s, limit_mib: 128 }
  batch: { timeout: 1s }

exporters:
  # Such as Tempo or Jaeger: https://HOST:4318
  otlphttp/traces: { endpoint: "${env:TRACES_URL}" }
  # Such as Prometheus with --web.enable-otlp-receiver: https://HOST:9090/api/v1/otlp
  otlphttp/metrics: { endpoint: "${env:METRICS_URL}" }
  # Such as Loki: https://HOST:3100/otlp
  otlphttp/logs: { endpoint: "${env:LOGS_URL}" }

service:
  pipelines:
    traces: { receivers: [otlp], processors: [memory_limiter, batch], exporters: [otlphttp/traces] }
    metrics: { receivers: [otlp], processors: [memory_limiter, batch], exporters: [otlphttp/metrics] }
    logs: { receivers: [otlp], processors: [memory_limiter, batch], exporters: [otlphttp/logs] }
