# These rules watch the service. The bridge takes its alarms from MQTT or NMEA, which are faster.
groups:
  - name: surefix
    rules:
      - alert: SurefixDown
        expr: up{job="surefix"} == 0 or absent(up{job="surefix"})
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Surefix does not answer
      - alert: SurefixAlarm
        expr: surefix_alarm_active{priority="alarm"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }}: {{ $labels.code }}"
      - alert: SurefixWarning
        expr: surefix_alarm_active{priority="warning"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: {{ $labels.code }}"
      - alert: SurefixOftenUnsafe
        expr: avg_over_time(surefix_integrity_state{state="unsafe"}[10m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is unsafe for over a tenth of the time"
      - alert: SurefixDroppingEpochs
        expr: rate(surefix_dropped_epochs_total[1m]) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} drops epochs: add workers or shards"
      - alert: SurefixSlow
        expr: histogram_quantile(0.99, rate(surefix_latency_seconds_bucket[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Solutions take over a second
      - alert: SurefixNoisyStream
        expr: rate(surefix_skipped_frames_total[5m]) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: many frames from the {{ $labels.role }} are unusable"
      - alert: SurefixBrokerUnreachable
        expr: surefix_mqtt_connected == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Nothing reaches MQTT
      - alert: SurefixStoreFailing
        expr: surefix_store_healthy == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: History is not being saved
      - alert: SurefixFault
        # A fault's counter first appears at 1, which increase() alone would miss.
        # Those that a client causes are left out.
        expr: >-
          increase(surefix_faults_total{fault!~"request_refused|stream_stalled|caster_login|caster_slow_client"}[10m]) > 0
          or (surefix_faults_total{fault!~"request_refused|stream_stalled|caster_login|caster_slow_client"} > 0
          unless surefix_faults_total offset 10m)
        labels: {severity: warning}
        annotations:
          summary: "Surefix survived a fault: {{ $labels.fault }}"
  # A station that has moved raises SurefixAlarm. These limits are starting values for a clean site.
  - name: surefix-reference-stations
    rules:
      - alert: SurefixStationUnchecked
        expr: surefix_station_health{health="unchecked"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: a move would go unnoticed"
      - alert: SurefixStationIncomplete
        expr: surefix_station_completeness_ratio < 0.95
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: over a twentieth of its epochs are missing"
      - alert: SurefixStationSlips
        expr: surefix_station_slips_per_1000 > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: more than one phase in a hundred slips"
      - alert: SurefixStationMultipath
        expr: surefix_station_multipath_meters > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: code multipath is over a metre"
      - alert: SurefixStationFewSatellites
        expr: surefix_station_satellites < 6
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: too few satellites for a rover to fix and be checked"
      - alert: SurefixStationLate
        expr: surefix_station_latency_seconds > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}: its data arrives over 2 s late"
