apiVersion: 1
providers:
  - name: Surefix
    type: file
    options:
      path: /etc/grafana/dashboards
