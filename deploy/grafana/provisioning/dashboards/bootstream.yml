apiVersion: 1
providers:
  - name: Bootstream
    type: file
    options:
      path: /etc/grafana/dashboards
