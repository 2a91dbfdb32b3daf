# promtool test rules alerts.test.yml
rule_files:
  - alerts.yml

evaluation_interval: 1m

tests:
  - name: only a group whose whole interval stays under the floor fires
    interval: 1m
    input_series:
      - series: bootstream_estimate_high{metric="revenue", stat="mean", window="1h", by="variant", group="low"}
        values: 18.5x20
      - series: bootstream_estimate{metric="revenue", stat="mean", window="1h", by="variant", group="noisy"}
        values: 12x20
      - series: bootstream_estimate_high{metric="revenue", stat="mean", window="1h", by="variant", group="noisy"}
        values: 31x20
      - series: bootstream_estimate_high{metric="revenue", stat="mean", window="1h", by="variant", group="dip"}
        values: 25x10 19x3 25x5
    alert_rule_test:
      - { eval_time: 5m, alertname: RevenueBelowFloor, exp_alerts: [] }
      - eval_time: 13m
        alertname: RevenueBelowFloor
        exp_alerts:
          - exp_labels: { severity: page, metric: revenue, stat: mean, window: 1h, by: variant, group: low }
            exp_annotations: { summary: "The mean order of low is under 20: its upper bound is 18.50." }

  - name: latency fires on the lower bound, and stops when the bound goes missing
    interval: 1m
    input_series:
      - series: bootstream_estimate_low{metric="time_to_load", stat="p95", window="15m"}
        values: 1900x11 2100x12 stale
    alert_rule_test:
      - { eval_time: 11m, alertname: LatencyAboveObjective, exp_alerts: [] }
      - eval_time: 23m
        alertname: LatencyAboveObjective
        exp_alerts:
          - exp_labels: { severity: page, metric: time_to_load, stat: p95, window: 15m }
            exp_annotations: { summary: "The 95th percentile of load time is over 2000 ms: its lower bound is 2100." }
      - { eval_time: 26m, alertname: LatencyAboveObjective, exp_alerts: [] }

  - name: each health rule fires for what is broken and not for what is well
    interval: 1m
    input_series:
      - { series: 'up{job="bootstream", instance="broken"}', values: 0x30 }
      - { series: 'up{job="bootstream", instance="well"}', values: 1x30 }
      - { series: 'bootstream_store_up{instance="broken"}', values: 0x30 }
      - { series: 'bootstream_store_up{instance="well"}', values: 1x30 }
      - { series: 'bootstream_stale{metric="broken"}', values: 1x30 }
      - { series: 'bootstream_stale{metric="well"}', values: 0x30 }
      - { series: 'bootstream_consumer_ready{instance="broken", source="orders"}', values: 0x30 }
      - { series: 'bootstream_consumer_ready{instance="well", source="orders"}', values: 1x30 }
      - { series: 'bootstream_lag_messages{metric="broken"}', values: 200000+1000x30 }
      - { series: 'bootstream_lag_messages{metric="catching_up"}', values: 900000-1000x30 }
      - { series: 'bootstream_events_total{metric="broken", outcome="counted"}', values: 0+95x30 }
      - { series: 'bootstream_events_total{metric="broken", outcome="rejected"}', values: 0+5x30 }
      - { series: 'bootstream_events_total{metric="broken", outcome="filtered"}', values: 0+9000x30 }
      - { series: 'bootstream_events_total{metric="well", outcome="counted"}', values: 0+1000x30 }
      - { series: 'bootstream_events_total{metric="well", outcome="rejected"}', values: 0+1x30 }
      - { series: 'bootstream_warning{metric="broken", code="events_lost"}', values: 1x30 }
      - { series: 'bootstream_scrape_complete{metric="broken"}', values: 0x30 }
      - { series: 'bootstream_scrape_complete{metric="well"}', values: 1x30 }
      - { series: 'bootstream_warning{metric="well", code="filter_changed"}', values: 1x30 }
      - { series: 'bootstream_estimate_age_seconds{metric="broken"}', values: 700x30 }
      - { series: 'bootstream_estimate_age_seconds{metric="well"}', values: 90x30 }
      - { series: 'bootstream_alert_state{alert="a", metric="broken", state="unknown"}', values: 1x30 }
      - { series: 'bootstream_alert_state{alert="b", metric="well", state="unknown"}', values: 0x30 }
      - { series: 'bootstream_alert_state{alert="b", metric="well", state="ok"}', values: 1x30 }
      - { series: 'bootstream_alert_notices_waiting{alert="a", metric="broken"}', values: 2x30 }
      - { series: 'bootstream_alert_notices_waiting{alert="b", metric="well"}', values: 0x30 }
    promql_expr_test:
      - expr: count by (alertname, metric, instance) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="BootstreamDown", instance="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamStoreDown", instance="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamConsumerNotReady", instance="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamMetricStale", metric="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamFallingBehind", metric="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamRejectsHigh", metric="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamMetricWarning", metric="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamScrapeIncomplete", metric="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamEstimatesOld", metric="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamAlertUnknown", metric="broken"}', value: 1 }
          - { labels: '{alertname="BootstreamNoticesWaiting", metric="broken"}', value: 1 }
