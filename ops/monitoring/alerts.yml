# Prometheus alert rules. Every node reports on the whole site, so most rules take the worst of their views.
groups:
  - name: tandem
    rules:
      - alert: TandemSiteSilent
        expr: max by (site) (last_over_time(tandem_build_info[1d])) unless max by (site) (last_over_time(tandem_build_info[2m]))
        labels: { severity: critical }
        annotations: { summary: "No node of {{ $labels.site }} has reported for two minutes" }
      - alert: TandemNodeDown
        expr: min by (site, peer) (tandem_peer_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Node {{ $labels.peer }} of {{ $labels.site }} is not heard" }
      - alert: TandemNodeNotReady
        expr: tandem_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Node {{ $labels.node }} of {{ $labels.site }} could not take over" }
      - alert: TandemDutyNotOwnedOnce
        expr: sum by (site, duty) (tandem_duty_owned) != 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.duty }} of {{ $labels.site }} has {{ $value }} owners" }
      - alert: TandemLinkDown
        expr: max by (site, duty) (tandem_link_up) == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.duty }} of {{ $labels.site }} does not answer" }
      - alert: TandemEventsLate
        expr: max by (site, duty) (tandem_oldest_waiting_seconds) > 300
        labels: { severity: warning }
        annotations: { summary: "An event has waited for {{ $labels.duty }} for {{ $value | humanizeDuration }}" }
      - alert: TandemBufferNearlyFull
        expr: max by (site, duty) (tandem_waiting_events / tandem_buffer_events) >= 0.8
        labels: { severity: critical }
        annotations: { summary: "The buffer of {{ $labels.duty }} is {{ $value | humanizePercentage }} full" }
      - alert: TandemEventsLost
        expr: max by (site, duty) (increase(tandem_lost_events_total[15m])) > 0
        labels: { severity: critical }
        annotations: { summary: "Events for {{ $labels.duty }} of {{ $labels.site }} were dropped" }
      - alert: TandemReplicationBehind
        expr: tandem_peer_in_step == 0 and tandem_replication_lag_records > 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "Node {{ $labels.peer }} does not keep up with node {{ $labels.node }}" }
      - alert: TandemTakeoversRepeat
        expr: sum by (site) (increase(tandem_takeovers_total[30m])) > 3
        labels: { severity: warning }
        annotations: { summary: "Duties of {{ $labels.site }} keep moving" }
      - alert: TandemCommandOutcomeUnknown
        expr: sum by (site) (increase(tandem_commands_total{outcome="unknown"}[15m])) > 0
        labels: { severity: warning }
        annotations: { summary: "A command may or may not have been carried out; see `tandem history command`" }
      - alert: TandemActorRestarted
        expr: increase(tandem_actor_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.actor }} has failed on node {{ $labels.node }}" }
      - alert: TandemDiskLow
        expr: tandem_disk_free_bytes < 500e6
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Node {{ $labels.node }} has {{ $value | humanize }}B of disk left" }
      - alert: TandemAlarm
        expr: max by (site, alarm) (tandem_alarms{alarm!~"node-down|backlog|drained"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }} has the alarm {{ $labels.alarm }}; see `tandem alarms`" }
