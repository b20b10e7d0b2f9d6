# Each rule stays quiet on healthy numbers, and fires on bad ones.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 30s
tests:
  - interval: 30s
    input_series:
      - {series: 'up{job="surefix"}', values: 1x59 0x60}
      - {series: 'surefix_alarm_active{station="a",code="no_data",priority="alarm"}', values: 0x59 1x60}
      - {series: 'surefix_alarm_active{station="a",code="no_corrections",priority="warning"}', values: 0x59 1x60}
      - {series: 'surefix_integrity_state{station="a",state="unsafe"}', values: 0x49 1 0x8 1x60}
      - {series: 'surefix_dropped_epochs_total{station="a"}', values: 0x49 9x9 10+5x60}
      - {series: 'surefix_latency_seconds_bucket{le="1.0"}', values: 0+30x59 1770x60}
      - {series: 'surefix_latency_seconds_bucket{le="5.0"}', values: 0+30x120}
      - {series: 'surefix_latency_seconds_bucket{le="+Inf"}', values: 0+30x120}
      - {series: 'surefix_skipped_frames_total{station="a",role="base"}', values: 0+1x59 60+30x60}
      - {series: surefix_mqtt_connected, values: 1x59 0x60}
      - {series: surefix_store_healthy, values: 1x59 0x60}
      - {series: 'surefix_faults_total{fault="engine_error"}', values: _x110 1x10}
      - {series: 'surefix_faults_total{fault="clock_step"}', values: 1x109 2x10}
      - {series: 'surefix_faults_total{fault="request_refused"}', values: 1+1x120}
      - {series: 'surefix_station_health{station="a",health="unchecked"}', values: 0x59 1x60}
      - {series: 'surefix_station_completeness_ratio{station="a"}', values: 0.99x59 0.9x60}
      - {series: 'surefix_station_slips_per_1000{station="a"}', values: 1x59 20x60}
      - {series: 'surefix_station_multipath_meters{station="a"}', values: 0.4x59 1.5x60}
      - {series: 'surefix_station_satellites{station="a"}', values: 9x59 5x60}
      - {series: 'surefix_station_latency_seconds{station="a"}', values: 0.4x59 2.5x60}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 29m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 59m
        exp_samples:
          - {labels: '{alertname="SurefixDown"}', value: 1}
          - {labels: '{alertname="SurefixAlarm"}', value: 1}
          - {labels: '{alertname="SurefixWarning"}', value: 1}
          - {labels: '{alertname="SurefixOftenUnsafe"}', value: 1}
          - {labels: '{alertname="SurefixDroppingEpochs"}', value: 1}
          - {labels: '{alertname="SurefixSlow"}', value: 1}
          - {labels: '{alertname="SurefixNoisyStream"}', value: 1}
          - {labels: '{alertname="SurefixBrokerUnreachable"}', value: 1}
          - {labels: '{alertname="SurefixStoreFailing"}', value: 1}
          - {labels: '{alertname="SurefixFault"}', value: 2}
          - {labels: '{alertname="SurefixStationUnchecked"}', value: 1}
          - {labels: '{alertname="SurefixStationIncomplete"}', value: 1}
          - {labels: '{alertname="SurefixStationSlips"}', value: 1}
          - {labels: '{alertname="SurefixStationMultipath"}', value: 1}
          - {labels: '{alertname="SurefixStationFewSatellites"}', value: 1}
          - {labels: '{alertname="SurefixStationLate"}', value: 1}
    alert_rule_test:
      - alertname: SurefixAlarm
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, station: a, code: no_data, priority: alarm}
            exp_annotations: {summary: "a: no_data"}
  - name: no target at all
    alert_rule_test:
      - alertname: SurefixDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, job: surefix}
            exp_annotations: {summary: Surefix does not answer}
