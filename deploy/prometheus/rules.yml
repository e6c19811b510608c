# The daemon's own health. It raises the alerts about patterns itself.
groups:
  - name: rnpstream
    rules:
      - alert: RnpstreamDown
        expr: up{job="rnpstream"} == 0 or absent(up{job="rnpstream"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus can't scrape rnpstream. Read its log for the error that stopped it.

      - alert: RnpstreamNotReady
        expr: rnpstream_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: rnpstream is not mining. Its /readyz says what it is waiting for.

      - alert: RnpstreamRestarting
        expr: changes(rnpstream_start_timestamp_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: rnpstream keeps restarting. Read its log, and check its memory limit.

      - alert: RnpstreamStalled
        # A quiet topic closes no epochs, so this needs lag as well.
        expr: |
          sum without (partition) (rnpstream_consumer_lag_records) > 0
          and increase(rnpstream_epochs_total[5m]) == 0
          and rnpstream_ready == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Records are waiting, but rnpstream commits no epoch. Check its outputs.

      - alert: RnpstreamInputStalled
        # Other partitions may keep the epochs coming, so the rule above need not fire.
        expr: rnpstream_input_stalled_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.partition }} has records that rnpstream can't read.
            Its log says whether an open transaction holds them back.

      - alert: RnpstreamFallingBehind
        expr: |
          sum without (partition) (rnpstream_consumer_lag_records) > 100000
          and sum without (partition) (deriv(rnpstream_consumer_lag_records[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Records arrive faster than rnpstream mines them. Raise --batch or --minsup.

      - alert: RnpstreamRejectingRecords
        expr: |
          sum without (outcome) (rate(rnpstream_records_total{outcome="rejected"}[10m]))
          / sum without (outcome) (rate(rnpstream_records_total[10m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: rnpstream rejects over 1% of its input. Its log and --dead-letter say why.

      - alert: RnpstreamAcceptingNothing
        expr: |
          sum without (outcome) (rate(rnpstream_records_total{outcome="accepted"}[10m])) == 0
          and sum without (outcome) (rate(rnpstream_records_total[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: rnpstream reads records but can use none. A field may have been renamed.

      - alert: RnpstreamThresholdRaised
        expr: rnpstream_minsup_guarded == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The pattern limit has raised the threshold. Set --min-users or --max-length.

      - alert: RnpstreamAlertsUndelivered
        expr: |
          sum without (outcome) (
            increase(rnpstream_alert_deliveries_total{outcome="dropped"}[15m])
          ) > 0
          or sum without (outcome) (
            increase(rnpstream_alert_deliveries_total{outcome="failed"}[15m])
          ) > 0
          and sum without (outcome) (
            increase(rnpstream_alert_deliveries_total{outcome="sent"}[15m])
          ) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Alerts about patterns are not reaching the {{ $labels.receiver }}.
