groups:
  # Examples: put in your own metrics and thresholds. Each fires on a bound and not on the
  # estimate, so a quiet spell with a wide interval, or with none, wakes nobody.
  - name: bootstream-intervals
    rules:
      - alert: RevenueBelowFloor
        expr: |
          max without (instance) (
            bootstream_estimate_high{metric="revenue", stat="mean", window="1h", by="variant"}
          ) < 20
        for: 10m
        labels:
          severity: page
        annotations:
          summary: >-
            The mean order of {{ $labels.group }} is under 20:
            its upper bound is {{ $value | printf "%.2f" }}.

      - alert: LatencyAboveObjective
        expr: |
          min without (instance) (
            bootstream_estimate_low{metric="time_to_load", stat="p95", window="15m", by=""}
          ) > 2000
        for: 10m
        labels:
          severity: page
        annotations:
          summary: >-
            The 95th percentile of load time is over 2000 ms:
            its lower bound is {{ $value | printf "%.0f" }}.

  # With no data the rules above are silent, so these watch the data.
  - name: bootstream-health
    rules:
      - alert: BootstreamDown
        expr: up{job=~"bootstream.*"} == 0
        for: 2m
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: BootstreamStoreDown
        expr: bootstream_store_up == 0
        for: 2m
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.instance }} cannot read the store."

      - alert: BootstreamMetricStale
        expr: max by (metric) (bootstream_stale) == 1
        for: 5m
        labels:
          severity: page
        annotations:
          summary: No consumer is reading the source of {{ $labels.metric }}.

      - alert: BootstreamConsumerNotReady
        expr: bootstream_consumer_ready == 0
        for: 5m
        labels:
          severity: ticket
        annotations:
          summary: "{{ $labels.instance }} cannot consume {{ $labels.source }}."

      - alert: BootstreamFallingBehind
        expr: |
          max by (metric) (bootstream_lag_messages) > 100000
          and max by (metric) (deriv(bootstream_lag_messages[10m])) > 0
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: The lag of {{ $labels.metric }} is large and growing.

      - alert: BootstreamRejectsHigh
        expr: |
          sum by (metric) (rate(bootstream_events_total{outcome="rejected"}[10m]))
          / sum by (metric) (rate(bootstream_events_total{outcome!="filtered"}[10m])) > 0.01
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: "{{ $labels.metric }} rejects {{ $value | humanizePercentage }} of its events."

      # The two codes that are left out record what an operator did, and never clear.
      - alert: BootstreamMetricWarning
        expr: max by (metric, code) (bootstream_warning{code!~"filter_changed|entities_not_erased"}) == 1
        for: 5m
        labels:
          severity: ticket
        annotations:
          summary: "{{ $labels.metric }} has the warning {{ $labels.code }}."

      - alert: BootstreamScrapeIncomplete
        expr: min by (metric) (bootstream_scrape_complete) == 0
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: Some estimates of {{ $labels.metric }} are missing, so its alerts may be silent.

      - alert: BootstreamEstimatesOld
        expr: max by (metric) (bootstream_estimate_age_seconds) > 600
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: The estimates of {{ $labels.metric }} are over 10 minutes old, so its alerts are late.

      - alert: BootstreamAlertUnknown
        expr: min by (alert, metric) (bootstream_alert_state{state="unknown"}) == 1
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: The alert {{ $labels.alert }} cannot be evaluated; /v1/alerts says why.

      - alert: BootstreamNoticesWaiting
        expr: max by (alert, metric) (bootstream_alert_notices_waiting) > 0
        for: 10m
        labels:
          severity: page
        annotations:
          summary: The webhook of the alert {{ $labels.alert }} does not accept its notices.
