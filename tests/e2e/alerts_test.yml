# For `promtool test rules`. Each alert has a series that raises it and one that must not.
rule_files: [../../config/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="axle",instance="bad"}', values: 0x20 }
      - { series: 'up{job="axle",instance="good"}', values: 1x18 0 0 }
      - { series: 'up{job="other",instance="good"}', values: 0x20 }
      - { series: 'axle_healthy{instance="bad"}', values: 0x20 }
      - { series: 'axle_healthy{instance="good"}', values: 1x20 }
      - { series: 'axle_engine_restarts_total{instance="bad"}', values: 0x15 1x4 }
      - { series: 'axle_engine_restarts_total{instance="good"}', values: 3x20 }
      - { series: 'axle_warnings{instance="bad"}', values: 1x20 }
      - { series: 'axle_warnings{instance="good"}', values: 0x20 }
      - { series: 'axle_info{instance="bad",role="hub"}', values: 1x20 }
      - { series: 'axle_info{instance="good",role="spoke"}', values: 1x20 }
      - { series: 'axle_peer_online{instance="bad",id="2"}', values: 0x20 }
      - { series: 'axle_peer_online{instance="bad",id="3"}', values: 0x20 }
      - { series: 'axle_peer_online{instance="good",id="1"}', values: 0x20 }
      - { series: 'axle_peer_last_seen_timestamp_seconds{instance="bad",id="2"}', values: 9x20 }
      - { series: 'axle_peer_last_seen_timestamp_seconds{instance="bad",id="3"}', values: 0x20 }
      - { series: 'axle_peer_last_seen_timestamp_seconds{instance="good",id="1"}', values: 9x20 }
      - { series: 'axle_worker_busy_seconds_total{instance="bad"}', values: 0+58x20 }
      - { series: 'axle_worker_busy_seconds_total{instance="good"}', values: 0+50x20 }
      - { series: 'axle_drops_total{instance="bad",reason="drop_port_missed"}', values: 0+6000x20 }
      - { series: 'axle_drops_total{instance="good",reason="drop_udp_drop_rule"}', values: 0+6000x20 }
    promql_expr_test:
      - expr: count by (alertname, instance, id) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="AxleDown",instance="bad"}', value: 1 }
          - { labels: '{alertname="AxleUnhealthy",instance="bad"}', value: 1 }
          - { labels: '{alertname="AxleEngineRestarted",instance="bad"}', value: 1 }
          - { labels: '{alertname="AxleWarning",instance="bad"}', value: 1 }
          - { labels: '{alertname="AxlePeerSilent",instance="bad",id="2"}', value: 1 }
          - { labels: '{alertname="AxleWorkerSaturated",instance="bad"}', value: 1 }
          - { labels: '{alertname="AxleLosingPackets",instance="bad"}', value: 1 }
