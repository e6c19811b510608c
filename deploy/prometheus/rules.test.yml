# promtool test rules rules.test.yml
# In each test, instance a should alert and the others should not.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: down, and not for one missed scrape
    interval: 1m
    input_series:
      - {series: 'up{job="rnpstream",instance="a"}', values: 1 0x9}
      - {series: 'up{job="rnpstream",instance="b"}', values: 1 1 1 1 0 1}
      - {series: 'up{job="other",instance="c"}', values: 0x9}
    alert_rule_test:
      - {alertname: RnpstreamDown, eval_time: 2m}
      - alertname: RnpstreamDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: rnpstream, instance: a, severity: critical}
            exp_annotations:
              summary: Prometheus can't scrape rnpstream. Read its log for the error that stopped it.

  - name: no target at all
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x9}
    alert_rule_test:
      - {alertname: RnpstreamDown, eval_time: 1m}
      - alertname: RnpstreamDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: rnpstream, severity: critical}
            exp_annotations:
              summary: Prometheus can't scrape rnpstream. Read its log for the error that stopped it.

  - name: not ready, and not for a start
    interval: 1m
    input_series:
      - {series: 'rnpstream_ready{instance="a"}', values: 0x20}
      - {series: 'rnpstream_ready{instance="b"}', values: 0x5 1x15}
    alert_rule_test:
      - {alertname: RnpstreamNotReady, eval_time: 9m}
      - alertname: RnpstreamNotReady
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: rnpstream is not mining. Its /readyz says what it is waiting for.

  - name: restarting, and not for one upgrade
    interval: 1m
    input_series:
      - {series: 'rnpstream_start_timestamp_seconds{instance="a"}', values: 0+60x5}
      - {series: 'rnpstream_start_timestamp_seconds{instance="b"}', values: 0 60x5}
    alert_rule_test:
      - {alertname: RnpstreamRestarting, eval_time: 2m}
      - alertname: RnpstreamRestarting
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: rnpstream keeps restarting. Read its log, and check its memory limit.

  - name: stalled, and neither quiet nor busy
    interval: 1m
    input_series:
      - {series: 'rnpstream_consumer_lag_records{instance="a",partition="t[0]"}', values: 5x20}
      - {series: 'rnpstream_epochs_total{instance="a"}', values: 7x20}
      - {series: 'rnpstream_ready{instance="a"}', values: 1x20}
      - {series: 'rnpstream_consumer_lag_records{instance="b",partition="t[0]"}', values: 0x20}
      - {series: 'rnpstream_epochs_total{instance="b"}', values: 7x20}
      - {series: 'rnpstream_ready{instance="b"}', values: 1x20}
      - {series: 'rnpstream_consumer_lag_records{instance="c",partition="t[0]"}', values: 5x20}
      - {series: 'rnpstream_epochs_total{instance="c"}', values: 0+9x20}
      - {series: 'rnpstream_ready{instance="c"}', values: 1x20}
    alert_rule_test:
      - {alertname: RnpstreamStalled, eval_time: 4m}
      - alertname: RnpstreamStalled
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: Records are waiting, but rnpstream commits no epoch. Check its outputs.

  - name: falling behind, and not catching up
    interval: 1m
    input_series:
      - series: 'rnpstream_consumer_lag_records{instance="a",partition="t[0]"}'
        values: 60000+900x30
      - {series: 'rnpstream_consumer_lag_records{instance="a",partition="t[1]"}', values: 60000x30}
      - series: 'rnpstream_consumer_lag_records{instance="b",partition="t[0]"}'
        values: 900000-9000x30
      - {series: 'rnpstream_consumer_lag_records{instance="c",partition="t[0]"}', values: 0+10x30}
    alert_rule_test:
      - {alertname: RnpstreamFallingBehind, eval_time: 10m}
      - alertname: RnpstreamFallingBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: Records arrive faster than rnpstream mines them. Raise --batch or --minsup.

  - name: rejecting, and not now and then
    interval: 1m
    input_series:
      - {series: 'rnpstream_records_total{instance="a",outcome="accepted"}', values: 0+1000x20}
      - {series: 'rnpstream_records_total{instance="a",outcome="rejected"}', values: 0+20x20}
      - {series: 'rnpstream_records_total{instance="b",outcome="accepted"}', values: 0+1000x20}
      - {series: 'rnpstream_records_total{instance="b",outcome="rejected"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: RnpstreamRejectingRecords, eval_time: 5m}
      - alertname: RnpstreamRejectingRecords
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: rnpstream rejects over 1% of its input. Its log and --dead-letter say why.

  - name: accepting nothing, and not for lack of input
    interval: 1m
    input_series:
      - {series: 'rnpstream_records_total{instance="a",outcome="accepted"}', values: 9x30}
      - {series: 'rnpstream_records_total{instance="a",outcome="skipped"}', values: 0+20x30}
      - {series: 'rnpstream_records_total{instance="b",outcome="accepted"}', values: 9x30}
      - {series: 'rnpstream_records_total{instance="b",outcome="skipped"}', values: 9x30}
    alert_rule_test:
      - {alertname: RnpstreamAcceptingNothing, eval_time: 10m}
      - alertname: RnpstreamAcceptingNothing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: rnpstream reads records but can use none. A field may have been renamed.

  - name: the pattern cap holds the threshold up, and not briefly
    interval: 1m
    input_series:
      - {series: 'rnpstream_minsup_guarded{instance="a"}', values: 1x20}
      - {series: 'rnpstream_minsup_guarded{instance="b"}', values: 1x5 0x15}
    alert_rule_test:
      - {alertname: RnpstreamThresholdRaised, eval_time: 10m}
      - alertname: RnpstreamThresholdRaised
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: The pattern limit has raised the threshold. Set --min-users or --max-length.

  - name: a dead receiver, and not one that needs a retry
    interval: 1m
    input_series:
      - series: 'rnpstream_alert_deliveries_total{instance="a",receiver="webhook",outcome="failed"}'
        values: 0+2x20
      - series: 'rnpstream_alert_deliveries_total{instance="a",receiver="webhook",outcome="sent"}'
        values: 3x20
      - series: 'rnpstream_alert_deliveries_total{instance="b",receiver="webhook",outcome="failed"}'
        values: 0+1x20
      - series: 'rnpstream_alert_deliveries_total{instance="b",receiver="webhook",outcome="sent"}'
        values: 0+1x20
    alert_rule_test:
      - {alertname: RnpstreamAlertsUndelivered, eval_time: 3m}
      - alertname: RnpstreamAlertsUndelivered
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, receiver: webhook, severity: warning}
            exp_annotations:
              summary: Alerts about patterns are not reaching the webhook.

  - name: a dropped alert
    interval: 1m
    input_series:
      - series: 'rnpstream_alert_deliveries_total{instance="a",receiver="webhook",outcome="dropped"}'
        values: 0 1x20
    alert_rule_test:
      - {alertname: RnpstreamAlertsUndelivered, eval_time: 3m}
      - alertname: RnpstreamAlertsUndelivered
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, receiver: webhook, severity: warning}
            exp_annotations:
              summary: Alerts about patterns are not reaching the webhook.

  - name: one stalled partition, and not a transaction that ends
    interval: 1m
    input_series:
      - {series: 'rnpstream_input_stalled_seconds{instance="a",partition="t[0]"}', values: 0+60x9}
      - {series: 'rnpstream_input_stalled_seconds{instance="a",partition="t[1]"}', values: 0x9}
      - {series: 'rnpstream_input_stalled_seconds{instance="b",partition="t[0]"}', values: 0 50 0 60 110 0}
    alert_rule_test:
      - {alertname: RnpstreamInputStalled, eval_time: 2m}
      - alertname: RnpstreamInputStalled
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: a, partition: "t[0]", severity: critical}
            exp_annotations:
              summary: >-
                t[0] has records that rnpstream can't read.
                Its log says whether an open transaction holds them back.
