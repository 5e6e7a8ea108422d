apiVersion: 1

providers:
  - name: Hankelwatch
    folder: Hankelwatch
    type: file
    options:
      path: /etc/grafana/dashboards
