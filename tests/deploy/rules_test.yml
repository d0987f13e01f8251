# promtool test rules tests/deploy/rules_test.yml
# Each case lists every alert that fires at a moment, so a rule that fires out of turn fails too.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: a healthy service is quiet, through a counter reset and a steady lag
    interval: 1m
    input_series:
      - &up {series: 'up{job="clubchapo", instance="a"}', values: 1x60}
      - {series: 'up{job="other", instance="b"}', values: 0x60}
      - {series: 'clubchapo_observations_total{job="clubchapo"}', values: 0+60x30 0+60x30}
      - {series: 'clubchapo_observations_total{job="clubchapo", instance="spare"}', values: 0x60}
      - {series: 'clubchapo_series_abnormal{job="clubchapo"}', values: 0x60}
      - {series: 'clubchapo_series_is_abnormal{job="clubchapo", series="pump"}', values: 0x60}
      - {series: 'clubchapo_series_last_observation_timestamp_seconds{job="clubchapo", series="pump"}', values: 0+60x60}
      - {series: 'clubchapo_consumer_lag_messages{job="clubchapo", partition="0"}', values: 5000x60}
      - {series: 'clubchapo_rejects_total{job="clubchapo", reason="not_json"}', values: 3x30 0x30}
      - {series: 'clubchapo_series_blind{job="clubchapo"}', values: 0x60}
      - {series: 'clubchapo_series_is_stale{job="clubchapo", series="pump"}', values: 0x60}
      - {series: 'clubchapo_alert_connected{job="clubchapo-alert"}', values: 1x9 0 1x50}
      - {series: 'clubchapo_alert_lag_messages{job="clubchapo-alert", instance="a", partition="0"}', values: 60x60}
      - {series: 'clubchapo_alert_lag_messages{job="clubchapo-alert", instance="b", partition="0"}', values: 60x60}
      - {series: 'clubchapo_webhook_pending{job="clubchapo"}', values: 1x60}
      - {series: 'clubchapo_webhook_calls_total{job="clubchapo", outcome="failed"}', values: 0x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 60m, exp_samples: []}

  - name: an abnormal series stays one alert while it moves to another instance, and then resolves
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_series_is_abnormal{job="clubchapo", instance="a", series="pump"}', values: 0 1 1 stale}
      - {series: 'clubchapo_series_is_abnormal{job="clubchapo", instance="b", series="pump"}', values: _x4 1 0x9}
    alert_rule_test:
      - alertname: ClubchapoAbnormalRegime
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: clubchapo, series: pump, severity: warning}
            exp_annotations:
              summary: pump is abnormal
              description: A confirmed change took it out of its normal regime. The live page says what changed.
      - {alertname: ClubchapoAbnormalRegime, eval_time: 0m, exp_alerts: []}
      - {alertname: ClubchapoAbnormalRegime, eval_time: 8m, exp_alerts: []}

  - name: abnormal series past the cap on labels, also where the cap is 0
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_series_abnormal{job="clubchapo"}', values: 1x5}
      - {series: 'clubchapo_series_is_abnormal{job="clubchapo", series="pump"}', values: 1x5}
      - {series: 'clubchapo_series_abnormal{job="clubchapo-fraud"}', values: 7x5}
    promql_expr_test:
      - expr: &firing count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="ClubchapoAbnormalRegime", job="clubchapo"}', value: 1}
          - {labels: '{alertname="ClubchapoAbnormalUnlabelled", job="clubchapo-fraud"}', value: 1}

  - name: a warning that rises gives way to a critical alert, and one past the cap is critical too
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_series_is_abnormal{job="clubchapo", series="pump"}', values: 1x20}
      - {series: 'clubchapo_series_is_critical{job="clubchapo", series="pump"}', values: 0x4 1x15}
      - {series: 'clubchapo_series_critical{job="clubchapo"}', values: 0x4 2x9 3x5}
      - {series: 'clubchapo_series_critical_silenced{job="clubchapo"}', values: 0x4 1x15}
    promql_expr_test:
      - expr: &severities count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{labels: '{alertname="ClubchapoAbnormalRegime", severity="warning"}', value: 1}]
      - expr: *severities
        eval_time: 10m
        exp_samples: [{labels: '{alertname="ClubchapoAbnormalRegime", severity="critical"}', value: 1}]
      - expr: *severities
        eval_time: 18m
        exp_samples:
          - {labels: '{alertname="ClubchapoAbnormalRegime", severity="critical"}', value: 1}
          - {labels: '{alertname="ClubchapoAbnormalUnlabelled", severity="critical"}', value: 1}

  - name: a silence holds back a series' alerts, labelled or not, until it ends
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_observations_total{job="clubchapo"}', values: 0+60x40}
      - {series: 'clubchapo_series_abnormal{job="clubchapo"}', values: 2x40}
      - {series: 'clubchapo_series_abnormal_silenced{job="clubchapo"}', values: 2x30 0x9}
      - {series: 'clubchapo_series_is_abnormal{job="clubchapo", series="pump"}', values: 1x40}
      - {series: 'clubchapo_series_is_stale{job="clubchapo", series="pump"}', values: 1x40}
      - {series: 'clubchapo_series_is_silenced{job="clubchapo", series="pump"}', values: 1x30 0x9}
      - {series: 'clubchapo_series_last_observation_timestamp_seconds{job="clubchapo", series="pump"}', values: 0x40}
      - {series: 'clubchapo_series_last_observation_timestamp_seconds{job="clubchapo", series="off"}', values: 0x40}
      - {series: 'clubchapo_series_silenced_until_timestamp_seconds{job="clubchapo", series="off"}', values: 1800x40}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}
      - expr: *firing
        eval_time: 37m
        exp_samples:
          - {labels: '{alertname="ClubchapoAbnormalRegime", job="clubchapo"}', value: 1}
          - {labels: '{alertname="ClubchapoAbnormalUnlabelled", job="clubchapo"}', value: 1}
          - {labels: '{alertname="ClubchapoStaleSeries", job="clubchapo"}', value: 1}
          - {labels: '{alertname="ClubchapoSilentSeries", job="clubchapo"}', value: 1}

  - name: a blind series, and an alert command that has no broker and then a backlog
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_series_blind{job="clubchapo"}', values: 1x4 0x20}
      - {series: 'clubchapo_alert_connected{job="clubchapo-alert", instance="b"}', values: 0x4 1x20}
      - {series: 'clubchapo_alert_lag_messages{job="clubchapo-alert", partition="0"}', values: _x5 900x7 0x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="ClubchapoBlindSeries", job="clubchapo"}', value: 1}
          - {labels: '{alertname="ClubchapoAlertDisconnected", job="clubchapo-alert"}', value: 1}
      - expr: *firing
        eval_time: 11m
        exp_samples: [{labels: '{alertname="ClubchapoAlertLagging", job="clubchapo-alert"}', value: 1}]
      - {expr: *firing, eval_time: 15m, exp_samples: []}

  - name: one series goes silent, and later the whole feed, which is then the only alert
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_observations_total{job="clubchapo"}', values: 0+60x30 1800x30}
      - {series: 'clubchapo_series_last_observation_timestamp_seconds{job="clubchapo", series="pump"}', values: 60x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m, exp_samples: []}
      - expr: *firing
        eval_time: 25m
        exp_samples: [{labels: '{alertname="ClubchapoSilentSeries", job="clubchapo"}', value: 1}]
      - expr: *firing
        eval_time: 41m
        exp_samples: [{labels: '{alertname="ClubchapoSilentFeed", job="clubchapo"}', value: 1}]

  - name: lag that grows, and not a backlog that is being worked off
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_consumer_lag_messages{job="clubchapo", partition="0"}', values: 0+500x20 10000-200x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 15m
        exp_samples: [{labels: '{alertname="ClubchapoLagGrowing", job="clubchapo"}', value: 1}]
      - {expr: *firing, eval_time: 35m, exp_samples: []}

  - name: single losses are told for ten minutes, and a quarantine while it lasts
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_rejects_total{job="clubchapo", reason="not_json"}', values: 0 0 1x20}
      - {series: 'clubchapo_input_lost_total{job="clubchapo"}', values: 0 0 90x20}
      - {series: 'clubchapo_webhook_calls_total{job="clubchapo", outcome="refused"}', values: 0 0 1x20}
      - {series: 'clubchapo_series_quarantined{job="clubchapo"}', values: 1x5 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="ClubchapoRejects", job="clubchapo"}', value: 1}
          - {labels: '{alertname="ClubchapoInputLost", job="clubchapo"}', value: 1}
          - {labels: '{alertname="ClubchapoWebhookRefused", job="clubchapo"}', value: 1}
          - {labels: '{alertname="ClubchapoQuarantinedSeries", job="clubchapo"}', value: 1}
      - {expr: *firing, eval_time: 15m, exp_samples: []}

  - name: a webhook that fails for minutes
    interval: 1m
    input_series:
      - *up
      - {series: 'clubchapo_webhook_pending{job="clubchapo-alert"}', values: 0 2x9 0x9}
      - {series: 'clubchapo_webhook_calls_total{job="clubchapo-alert", outcome="failed"}', values: 0+2x10 20x9}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m, exp_samples: []}
      - expr: *firing
        eval_time: 8m
        exp_samples: [{labels: '{alertname="ClubchapoWebhookFailing", job="clubchapo-alert"}', value: 1}]
      - {expr: *firing, eval_time: 12m, exp_samples: []}

  - name: one failed scrape is no outage, but an instance that stays down or leaves discovery is
    interval: 1m
    input_series:
      - {series: 'up{job="clubchapo", instance="a"}', values: 1 0 1 0x4 stale}
      - {series: 'up{job="clubchapo-alert", instance="b"}', values: 1x20}
    alert_rule_test:
      - {alertname: ClubchapoDown, eval_time: 4m, exp_alerts: []}
      - alertname: ClubchapoDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: clubchapo, instance: a, severity: critical}
            exp_annotations: {summary: a is down, description: &down Prometheus has not been able to scrape it for 2 minutes.}
      - alertname: ClubchapoDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: clubchapo is down, description: *down}
