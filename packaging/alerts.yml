# Example alert rules for Prometheus.
groups:
  - name: sib9timed
    rules:
      - alert: Sib9timedUnsynchronised
        expr: sib9timed_state{state="unsynced"} == 1
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} has no time" }
      - alert: Sib9timedHoldover
        expr: sib9timed_state{state="holdover"} == 1
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is running on its own oscillator" }
      - alert: Sib9timedCellDisagrees
        expr: rate(sib9timed_samples_rejected_total{reason=~"disagrees|dragged|contested|not-advancing"}[10m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} refuses the time from {{ $labels.source }}" }
      - alert: Sib9timedSourceDown
        expr: sib9timed_source_up == 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.source }} on {{ $labels.instance }} is down" }
      - alert: Sib9timedLeapTableExpires
        expr: sib9timed_leap_table_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: info }
        annotations: { summary: "Update tzdata on {{ $labels.instance }}" }
      - alert: Sib9timedPublicWarning
        expr: increase(sib9timed_warnings_total{test="false"}[10m]) > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} received a public warning" }
