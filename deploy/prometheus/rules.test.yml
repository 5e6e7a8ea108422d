# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 15s

tests:
  - name: an attack that no scrape saw standing still fires, and names its suspect
    interval: 15s
    input_series:
      - series: hankelwatch_state{monitor="boiler", state="attack"}
        values: 0x20
      - series: hankelwatch_recent_attack{monitor="boiler", suspect="level"}
        values: _x4 1x7 stale
    alert_rule_test:
      - {alertname: HankelwatchAttack, eval_time: 45s, exp_alerts: []}
      - {alertname: HankelwatchAttack, eval_time: 3m, exp_alerts: []}
      - alertname: HankelwatchAttack
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, monitor: boiler, suspect: level}
            exp_annotations:
              summary: boiler is not behaving as learned; the first suspect is level
              description: "What to do: docs/alerts.md#attack"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=1

  - name: blind fires, but not for the moment after a start
    interval: 15s
    input_series:
      - series: hankelwatch_state{monitor="boiler", state="blind"}
        values: 1 0x6 1x8
      - series: hankelwatch_state{monitor="boiler", state="normal"}
        values: 0 1x6 0x8
    alert_rule_test:
      - {alertname: HankelwatchBlind, eval_time: 0s, exp_alerts: []}
      - {alertname: HankelwatchBlind, eval_time: 1m, exp_alerts: []}
      - alertname: HankelwatchBlind
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, monitor: boiler}
            exp_annotations:
              summary: boiler cannot be judged, because sensors have gone silent or bad
              description: "What to do: docs/alerts.md#blind"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=2

  - name: one shard of two is down
    interval: 15s
    input_series:
      - series: up{job="hankelwatch", instance="a"}
        values: 1 0 1x5 0x8
      - series: up{job="hankelwatch", instance="b"}
        values: 1x16
      - series: up{job="other", instance="c"}
        values: 0x16
    alert_rule_test:
      - {alertname: HankelwatchAgentDown, eval_time: 15s, exp_alerts: []}
      - {alertname: HankelwatchAgentDown, eval_time: 1m, exp_alerts: []}
      - alertname: HankelwatchAgentDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: The agent at a does not answer, so its monitors are unwatched
              description: "What to do: docs/alerts.md#agent-down"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=3

  - name: no agent is being scraped at all
    interval: 15s
    input_series: []
    alert_rule_test:
      - alertname: HankelwatchAgentDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, job: hankelwatch}
            exp_annotations:
              summary: The agent does not answer, so its monitors are unwatched
              description: "What to do: docs/alerts.md#agent-down"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=3

  - name: the broker is lost for longer than a reconnect
    interval: 15s
    input_series:
      - series: hankelwatch_broker_connected{instance="a"}
        values: 1 0 1x5 0x8
    alert_rule_test:
      - {alertname: HankelwatchBrokerLost, eval_time: 15s, exp_alerts: []}
      - alertname: HankelwatchBrokerLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: The agent at a has no connection to the broker
              description: "What to do: docs/alerts.md#broker-lost"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=4

  - name: one message is lost to overload
    interval: 15s
    input_series:
      - series: hankelwatch_messages_dropped_total{instance="a"}
        values: 0x4 1x40
    alert_rule_test:
      - {alertname: HankelwatchReadingsDropped, eval_time: 1m, exp_alerts: []}
      - {alertname: HankelwatchReadingsDropped, eval_time: 8m, exp_alerts: []}
      - alertname: HankelwatchReadingsDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The agent at a is dropping readings (overload)
              description: "What to do: docs/alerts.md#readings-dropped"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=5

  - name: many late readings fire; a stray one and duplicates do not
    interval: 15s
    input_series:
      - series: hankelwatch_readings_dropped_total{instance="a", monitor="boiler", reason="late"}
        values: 0x3 1x3 1+20x8
      - series: hankelwatch_readings_dropped_total{instance="a", monitor="boiler", reason="duplicate"}
        values: 0+100x16
    alert_rule_test:
      - {alertname: HankelwatchReadingsDropped, eval_time: 90s, exp_alerts: []}
      - alertname: HankelwatchReadingsDropped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, monitor: boiler, reason: late}
            exp_annotations:
              summary: The agent at a is dropping readings of boiler (late)
              description: "What to do: docs/alerts.md#readings-dropped"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=5

  - name: learning that stalls fires; slow learning and a finished model do not
    interval: 15s
    input_series:
      - series: hankelwatch_state{monitor="stalled", state="learning"}
        values: 1x120
      - series: hankelwatch_learning_progress_ratio{monitor="stalled"}
        values: 0+0.01x20 0.2x100
      - series: hankelwatch_state{monitor="slow", state="learning"}
        values: 1x120
      - series: hankelwatch_learning_progress_ratio{monitor="slow"}
        values: 0+0.0001x120
      - series: hankelwatch_state{monitor="done", state="learning"}
        values: 0x120
      - series: hankelwatch_learning_progress_ratio{monitor="done"}
        values: 1x120
    alert_rule_test:
      - {alertname: HankelwatchLearningStuck, eval_time: 18m, exp_alerts: []}
      - alertname: HankelwatchLearningStuck
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, monitor: stalled}
            exp_annotations:
              summary: stalled has stopped making progress with learning, and is not being judged
              description: "What to do: docs/alerts.md#learning-stuck"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=6

  - name: the state folder cannot be written
    interval: 15s
    input_series:
      - series: hankelwatch_storage_ok{instance="a"}
        values: 1x4 0x12
    alert_rule_test:
      - {alertname: HankelwatchStorageFailing, eval_time: 1m, exp_alerts: []}
      - alertname: HankelwatchStorageFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The agent at a cannot write its state folder
              description: "What to do: docs/alerts.md#storage-failing"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=7

  - name: refused alerts fire; an alert on its way does not
    interval: 15s
    input_series:
      - series: hankelwatch_outbox_alerts{instance="a"}
        values: 0 1 0x20
      - series: hankelwatch_outbox_dropped_total{instance="a"}
        values: 0x22
      - series: hankelwatch_publishes_refused_total{instance="a"}
        values: 0x8 1x13
    alert_rule_test:
      - {alertname: HankelwatchAlertsNotDelivered, eval_time: 15s, exp_alerts: []}
      - {alertname: HankelwatchAlertsNotDelivered, eval_time: 2m, exp_alerts: []}
      - alertname: HankelwatchAlertsNotDelivered
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: Alerts from the agent at a are not reaching the broker
              description: "What to do: docs/alerts.md#alerts-not-delivered"
              runbook_url: http://localhost:3000/d/hankelwatch-runbook?viewPanel=8
