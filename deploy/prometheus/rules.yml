# Series and partitions move between instances, so most rules group by job.
groups:
  - name: clubchapo-series
    rules:
      - alert: ClubchapoAbnormalRegime
        expr: >-
          max by (job, series) (clubchapo_series_is_abnormal) == 1
          unless on (job, series) clubchapo_series_is_critical == 1
          unless on (job, series) clubchapo_series_is_silenced == 1
        keep_firing_for: 2m  # bridges a restart or a rebalance
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.series }} is abnormal"
          description: A confirmed change took it out of its normal regime. The live page says what changed.

      - alert: ClubchapoAbnormalRegime
        expr: >-
          max by (job, series) (clubchapo_series_is_critical) == 1
          unless on (job, series) clubchapo_series_is_silenced == 1
        keep_firing_for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.series }} has a critical incident"
          description: A channel has moved far, stuck or stopped. The live page says which.

      - alert: ClubchapoAbnormalUnlabelled
        expr: >-
          sum by (job) (clubchapo_series_critical - clubchapo_series_critical_silenced)
          - (
            sum by (job) (clubchapo_series_is_critical unless clubchapo_series_is_silenced == 1)
            or 0 * sum by (job) (clubchapo_series_critical)
          ) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} more series have a critical incident"
          description: They are past --max-labelled-series, so they have no alerts of their own.

      - alert: ClubchapoAbnormalUnlabelled
        expr: >-
          sum by (job) (clubchapo_series_abnormal - clubchapo_series_abnormal_silenced or clubchapo_series_abnormal)
          - (
            sum by (job) (clubchapo_series_is_abnormal unless clubchapo_series_is_silenced == 1)
            or 0 * sum by (job) (clubchapo_series_abnormal)
          ) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} more series are abnormal"
          description: They are past --max-labelled-series, so they have no alerts of their own.

      - alert: ClubchapoBlindSeries
        expr: sum by (job) (clubchapo_series_blind) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} series have nothing to watch"
          description: Their observations arrive, but no channel can be used. The live page says why.

      - alert: ClubchapoStaleSeries
        expr: >-
          max by (job, series) (clubchapo_series_is_stale) == 1
          unless on (job, series) clubchapo_series_is_silenced == 1
        keep_firing_for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.series }} has stopped sending"
          description: Nothing has arrived for --stale-after. Check its source.

      - alert: ClubchapoSilentFeed
        expr: sum by (job) (rate(clubchapo_observations_total[5m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No observations are arriving
          description: None has been accepted for 10 minutes, so no change can be seen.

      # Remove this rule where series are quiet by nature, as accounts are.
      - alert: ClubchapoSilentSeries
        expr: >-
          time() - max by (job, series) (clubchapo_series_last_observation_timestamp_seconds) > 15 * 60
          and on (job) sum by (job) (rate(clubchapo_observations_total[5m])) > 0
          unless on (job, series) (
            clubchapo_series_is_stale == 1 or clubchapo_series_silenced_until_timestamp_seconds > time()
          )
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.series }} has gone silent"
          description: It has sent nothing for 20 minutes, while other series have.

      - alert: ClubchapoQuarantinedSeries
        expr: sum by (job) (clubchapo_series_quarantined) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} series cannot be restored"
          description: Their stored state is corrupt or from a newer release. The log names them.

  - name: clubchapo-service
    rules:
      - alert: ClubchapoDown
        expr: up{job=~"clubchapo.*"} == 0 or absent(up{job=~"clubchapo.*", job!~".*-alert"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.instance "clubchapo" }} is down'
          description: Prometheus has not been able to scrape it for 2 minutes.

      - alert: ClubchapoLagGrowing
        expr: >-
          sum by (job) (clubchapo_consumer_lag_messages) > 1000
          and deriv(sum by (job) (clubchapo_consumer_lag_messages)[10m:1m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The service is falling behind its input
          description: "{{ $value | humanize }} messages are unread. Add instances, up to one a partition."

      - alert: ClubchapoRejects
        expr: sum by (job, reason) (increase(clubchapo_rejects_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages are being refused: {{ $labels.reason }}"
          description: The log and the dead-letter topic give each one's cause and origin.

      - alert: ClubchapoInputLost
        expr: sum by (job) (increase(clubchapo_input_lost_total[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted input before it was read
          description: Keep the input topic for longer, or keep the lag shorter.

  - name: clubchapo-calls
    rules:
      - alert: ClubchapoAlertDisconnected
        expr: clubchapo_alert_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read events, so it alerts nobody"
          description: Its /readyz and its log say why. The alerts are sent once it is back.

      - alert: ClubchapoAlertLagging
        expr: sum by (job) (max by (job, partition) (clubchapo_alert_lag_messages)) > 100
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Alerts are late
          description: "{{ $value | humanize }} events wait for clubchapo alert. Check the receiver."

      - alert: ClubchapoWebhookFailing
        expr: >-
          sum by (job) (clubchapo_webhook_pending) > 0
          and sum by (job) (increase(clubchapo_webhook_calls_total{outcome="failed"}[1h])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} alerts are waiting for the webhook"
          description: They are kept, and will be delivered when the receiver takes them.

      - alert: ClubchapoWebhookRefused
        expr: sum by (job) (increase(clubchapo_webhook_calls_total{outcome="refused"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: The webhook refused an alert
          description: It is a dead letter. Check the URL, format and secret, then restart with --resend-dead-letters.
