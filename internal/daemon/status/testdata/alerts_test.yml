# For promtool test rules. Gateway "good" must never raise an alert.
rule_files: [../../../../packaging/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'sib9timed_error_bound_seconds{instance="good"}', values: 0.04x70 }
      - { series: 'sib9timed_time_info{instance="good",kind="ntp"}', values: 1x70 }
      - { series: 'sib9timed_problems{instance="good"}', values: 1x5 0x64 }
      - { series: 'sib9timed_source_selection{instance="good",source="a",selection="falseticker"}', values: 0x70 }
      - { series: 'sib9timed_source_frames_info{instance="good",source="a",frames="declared-gps"}', values: 1x70 }
      - { series: 'sib9timed_error_bound_seconds{instance="nitz"}', values: 1.5x70 }
      - { series: 'sib9timed_time_info{instance="nitz",source="a",kind="nitz",method="nitz-poll",cell="1"}', values: 1x30 stale }
      - { series: 'sib9timed_time_info{instance="nitz",source="a",kind="nitz",method="nitz-poll",cell="2"}', values: _x31 1x39 }
      - { series: 'sib9timed_error_bound_seconds{instance="bad"}', values: 6x70 }
      - { series: 'sib9timed_time_info{instance="bad",kind="ntp"}', values: 1x70 }
      - { series: 'sib9timed_problems{instance="bad"}', values: 2x70 }
      - { series: 'sib9timed_source_selection{instance="bad",source="a",selection="falseticker"}', values: 1x70 }
      - { series: 'sib9timed_source_frames_info{instance="bad",source="a",frames="declared-but-not-gps"}', values: 1x70 }
      - { series: 'sib9timed_uptime_seconds{instance="good"}', values: 0+60x20 stale 0+60x48 }
      - { series: 'sib9timed_uptime_seconds{instance="dead"}', values: 0+60x20 stale }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 65m
        exp_samples:
          - { labels: '{alertname="Sib9timedOnNITZ",instance="nitz"}', value: 1 }
          - { labels: '{alertname="Sib9timedBoundWide",instance="bad"}', value: 1 }
          - { labels: '{alertname="Sib9timedBoundVeryWide",instance="bad"}', value: 1 }
          - { labels: '{alertname="Sib9timedProblem",instance="bad"}', value: 1 }
          - { labels: '{alertname="Sib9timedFalseticker",instance="bad"}', value: 1 }
          - { labels: '{alertname="Sib9timedFramesNotGPS",instance="bad"}', value: 1 }
          - { labels: '{alertname="Sib9timedSilent",instance="dead"}', value: 1 }
