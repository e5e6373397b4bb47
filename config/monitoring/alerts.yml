# Alerts for Prometheus. The scrape job has to be named axle.
groups:
  - name: axle
    rules:
      - alert: AxleDown
        expr: up{job="axle"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "The daemon does not answer. Check its service and its log." }
      - alert: AxleUnhealthy
        expr: axle_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The node cannot forward. `axle health` tells why." }
      - alert: AxleEngineRestarted
        expr: increase(axle_engine_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "The DPDK engine was restarted. See the daemon's log." }
      - alert: AxleWarning
        expr: axle_warnings > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "`axle status` has a warning, with its cure." }
      # Only on hubs, since a hub sends an idle spoke nothing.
      - alert: AxlePeerSilent
        expr: >
          axle_peer_online == 0 and axle_peer_last_seen_timestamp_seconds > 0
          and on (job, instance) axle_info{role="hub"}
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Peer {{ $labels.id }} is no longer heard. Run `axle doctor` on it." }
      - alert: AxleWorkerSaturated
        expr: rate(axle_worker_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "A worker has no time to spare. See `axle top`, and add cores." }
      - alert: AxleLosingPackets
        expr: >
          rate(axle_drops_total{reason=~"drop_.*(_full|_err|_error|_missed|_no_mbuf)"}[5m]) > 10
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Packets are lost to {{ $labels.reason }}. See `axle top`." }
