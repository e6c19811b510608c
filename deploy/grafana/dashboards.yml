apiVersion: 1
providers:
  - name: rnpstream
    type: file
    options:
      path: /etc/grafana/dashboards
