route:
  receiver: webhook
  group_by: [alertname, monitor]
  group_wait: 2s
  group_interval: 30s

receivers:
  - name: webhook
    webhook_configs:
      - url: http://webhook:8080/alertmanager
