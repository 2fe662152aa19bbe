# Example alert rules for Prometheus.
groups:
  - name: sib9timed
    rules:
      # A daemon that has died sends no metrics, so no other rule would fire. This one ends after a day.
      - alert: Sib9timedSilent
        expr: max_over_time(sib9timed_uptime_seconds[1d]) unless sib9timed_uptime_seconds
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "sib9timed on {{ $labels.instance }} has stopped reporting" }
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
      # Set the two limits on the bound to what your application needs.
      # NITZ is never better than a second, so it has a quieter alert of its own.
      - alert: Sib9timedBoundWide
        expr: sib9timed_error_bound_seconds > 0.5 unless ignoring (source, kind, method, cell) sib9timed_time_info{kind="nitz"}
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "The time of {{ $labels.instance }} may be over 0.5 s out" }
      - alert: Sib9timedBoundVeryWide
        expr: sib9timed_error_bound_seconds > 5
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "The time of {{ $labels.instance }} may be over 5 s out" }
      # Without the labels, a change of cell does not restart the hour.
      - alert: Sib9timedOnNITZ
        expr: max without (source, kind, method, cell) (sib9timed_time_info{kind="nitz"})
        for: 1h
        labels: { severity: info }
        annotations: { summary: "{{ $labels.instance }} has only NITZ" }
      - alert: Sib9timedProblem
        expr: sib9timed_problems > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "sib9timed status on {{ $labels.instance }} lists a problem" }
      - alert: Sib9timedFalseticker
        expr: sib9timed_source_selection{selection="falseticker"} == 1
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} does not believe {{ $labels.source }}" }
      - alert: Sib9timedFramesNotGPS
        expr: sib9timed_source_frames_info{frames="declared-but-not-gps"}
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The cell of {{ $labels.instance }} is not on GPS time, as was declared" }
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
