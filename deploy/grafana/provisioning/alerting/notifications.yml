# This replaces Grafana's whole policy tree: leave it out of a Grafana that you already use.
apiVersion: 1

contactPoints:
  - orgId: 1
    name: webhook
    receivers:
      - uid: hankelwatch-webhook
        type: webhook
        settings:
          url: http://webhook:8080/grafana
          httpMethod: POST

policies:
  - orgId: 1
    receiver: webhook
    group_by: [alertname, monitor]
    group_wait: 2s
    group_interval: 30s
    repeat_interval: 4h
