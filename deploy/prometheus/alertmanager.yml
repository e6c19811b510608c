# Alerts show on Alertmanager's own page. Give the receiver a channel to have them sent on.
route:
  receiver: default
  group_by: [alertname, id]

receivers:
  - name: default
