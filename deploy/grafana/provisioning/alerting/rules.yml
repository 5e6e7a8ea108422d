# The rules of deploy/prometheus/rules.yml, which explains them. A is the query and B is "A > 0".
# Grafana expands environment variables everywhere in this file but in annotations and models.
apiVersion: 1

groups:
  - orgId: 1
    name: hankelwatch
    folder: Hankelwatch
    interval: 10s
    rules:
      - uid: hankelwatch-attack
        title: HankelwatchAttack
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: max by (monitor, suspect) (hankelwatch_recent_attack)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 0s
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.monitor }} is not behaving as learned; the first suspect is {{ $labels.suspect }}'
          description: "What to do: docs/alerts.md#attack"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=1

      - uid: hankelwatch-blind
        title: HankelwatchBlind
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: max by (monitor) (hankelwatch_state{state="blind"})
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 30s
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.monitor }} cannot be judged, because sensors have gone silent or bad'
          description: "What to do: docs/alerts.md#blind"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=2

      - uid: hankelwatch-agent-down
        title: HankelwatchAgentDown
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: |-
                max by (instance) (1 - up{job="hankelwatch"})
                or absent(up{job="hankelwatch"})
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 30s
        # Without Prometheus nothing is known, and this one rule says so.
        noDataState: Alerting
        execErrState: Alerting
        labels:
          severity: critical
        annotations:
          summary: 'The agent {{ with $labels.instance }}at {{ . }} {{ end }}does not answer, so its monitors are unwatched'
          description: "What to do: docs/alerts.md#agent-down"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=3

      - uid: hankelwatch-broker-lost
        title: HankelwatchBrokerLost
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: max by (instance) (1 - hankelwatch_broker_connected)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 30s
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: critical
        annotations:
          summary: 'The agent at {{ $labels.instance }} has no connection to the broker'
          description: "What to do: docs/alerts.md#broker-lost"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=4

      - uid: hankelwatch-readings-dropped
        title: HankelwatchReadingsDropped
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: |-
                sum by (instance) (increase(hankelwatch_messages_dropped_total[5m]))
                or sum by (instance, monitor, reason) (increase(hankelwatch_readings_dropped_total{reason="overflow"}[5m]))
                or sum by (instance, monitor, reason) (increase(hankelwatch_readings_dropped_total{reason=~"late|future|ambiguous_sensor|too_many_sensors"}[5m])) > bool 10
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 0s
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: warning
        annotations:
          summary: 'The agent at {{ $labels.instance }} is dropping readings{{ with $labels.monitor }} of {{ . }}{{ end }} ({{ or $labels.reason "overload" }})'
          description: "What to do: docs/alerts.md#readings-dropped"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=5

      - uid: hankelwatch-learning-stuck
        title: HankelwatchLearningStuck
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: |-
                max by (monitor) (hankelwatch_state{state="learning"})
                * (max by (monitor) (changes(hankelwatch_learning_progress_ratio[5m])) == bool 0)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 10m
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.monitor }} has stopped making progress with learning, and is not being judged'
          description: "What to do: docs/alerts.md#learning-stuck"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=6

      - uid: hankelwatch-storage-failing
        title: HankelwatchStorageFailing
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: max by (instance) (1 - hankelwatch_storage_ok)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 1m
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: warning
        annotations:
          summary: 'The agent at {{ $labels.instance }} cannot write its state folder'
          description: "What to do: docs/alerts.md#storage-failing"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=7

      - uid: hankelwatch-alerts-not-delivered
        title: HankelwatchAlertsNotDelivered
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: |-
                max by (instance) (hankelwatch_outbox_alerts
                  + increase(hankelwatch_outbox_dropped_total[5m])
                  + increase(hankelwatch_publishes_refused_total[5m]))
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 1m
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: critical
        annotations:
          summary: 'Alerts from the agent at {{ $labels.instance }} are not reaching the broker'
          description: "What to do: docs/alerts.md#alerts-not-delivered"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=8
