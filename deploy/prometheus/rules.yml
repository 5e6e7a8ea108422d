# Each rule is "(query) > 0". Grafana's rules use the same queries, and a test keeps them in step.
# The links lead to the runbook dashboard: outside the lab, put in your own Grafana's address.
groups:
  - name: hankelwatch
    rules:
      # The series lasts two minutes longer than the attack, so the shortest one is scraped.
      - alert: HankelwatchAttack
        expr: (max by (monitor, suspect) (hankelwatch_recent_attack)) > 0
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.monitor }} is not behaving as learned; the first suspect is {{ $labels.suspect }}'
          description: "What to do: docs/alerts.md#attack"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=1

      # After a start, a monitor is blind until its first readings.
      - alert: HankelwatchBlind
        expr: (max by (monitor) (hankelwatch_state{state="blind"})) > 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.monitor }} cannot be judged, because sensors have gone silent or bad'
          description: "What to do: docs/alerts.md#blind"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=2

      # The second half fires when service discovery finds no agent at all.
      - alert: HankelwatchAgentDown
        expr: |-
          (
            max by (instance) (1 - up{job="hankelwatch"})
            or absent(up{job="hankelwatch"})
          ) > 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: 'The agent {{ with $labels.instance }}at {{ . }} {{ end }}does not answer, so its monitors are unwatched'
          description: "What to do: docs/alerts.md#agent-down"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=3

      - alert: HankelwatchBrokerLost
        expr: (max by (instance) (1 - hankelwatch_broker_connected)) > 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: 'The agent at {{ $labels.instance }} has no connection to the broker'
          description: "What to do: docs/alerts.md#broker-lost"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=4

      # Any loss to overload, or more than a stray few for another reason. Harmless reasons, such
      # as a duplicate, are left out.
      - alert: HankelwatchReadingsDropped
        expr: |-
          (
            sum by (instance) (increase(hankelwatch_messages_dropped_total[5m]))
            or sum by (instance, monitor, reason) (increase(hankelwatch_readings_dropped_total{reason="overflow"}[5m]))
            or sum by (instance, monitor, reason) (increase(hankelwatch_readings_dropped_total{reason=~"late|future|ambiguous_sensor|too_many_sensors"}[5m])) > bool 10
          ) > 0
        labels:
          severity: warning
        annotations:
          summary: 'The agent at {{ $labels.instance }} is dropping readings{{ with $labels.monitor }} of {{ . }}{{ end }} ({{ or $labels.reason "overload" }})'
          description: "What to do: docs/alerts.md#readings-dropped"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=5

      # No progress for a quarter of an hour. Widen the range if samples are further apart than that.
      - alert: HankelwatchLearningStuck
        expr: |-
          (
            max by (monitor) (hankelwatch_state{state="learning"})
            * (max by (monitor) (changes(hankelwatch_learning_progress_ratio[5m])) == bool 0)
          ) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.monitor }} has stopped making progress with learning, and is not being judged'
          description: "What to do: docs/alerts.md#learning-stuck"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=6

      - alert: HankelwatchStorageFailing
        expr: (max by (instance) (1 - hankelwatch_storage_ok)) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: 'The agent at {{ $labels.instance }} cannot write its state folder'
          description: "What to do: docs/alerts.md#storage-failing"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=7

      - alert: HankelwatchAlertsNotDelivered
        expr: |-
          (
            max by (instance) (hankelwatch_outbox_alerts
              + increase(hankelwatch_outbox_dropped_total[5m])
              + increase(hankelwatch_publishes_refused_total[5m]))
          ) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'Alerts from the agent at {{ $labels.instance }} are not reaching the broker'
          description: "What to do: docs/alerts.md#alerts-not-delivered"
          runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=8
