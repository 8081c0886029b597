# promtool test rules prometheus/alerts.test.yml
rule_files:
  - alerts.yml

tests:
  - name: a failed schedule alerts once for two workers, until a run succeeds
    interval: 1m
    input_series:
      - { series: 'presorted_schedule_failed{job="q", instance="a", schedule="keys"}', values: 0 0 1 1 0 }
      - { series: 'presorted_schedule_failed{job="q", instance="b", schedule="keys"}', values: 0 0 1 1 0 }
      - { series: 'presorted_schedule_failed{job="q", instance="a", schedule="fine"}', values: 0x4 }
    alert_rule_test:
      - { alertname: PresortedScheduleFailed, eval_time: 1m }
      - alertname: PresortedScheduleFailed
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: q, schedule: keys, severity: warning }
            exp_annotations:
              summary: A run of schedule keys has failed or stalled.
              description: "`presorted schedule list` gives the cause."
      - { alertname: PresortedScheduleFailed, eval_time: 4m }

  - name: missing runs alert once for two workers, unless they are soon made good
    interval: 1m
    input_series:
      - { series: 'presorted_schedule_missing_runs{job="q", instance="a", schedule="keys"}', values: 3x9 2x9 0 }
      - { series: 'presorted_schedule_missing_runs{job="q", instance="b", schedule="keys"}', values: 3x9 2x9 0 }
      - { series: 'presorted_schedule_missing_runs{job="q", instance="a", schedule="mended"}', values: 1x9 0x10 }
    alert_rule_test:
      - { alertname: PresortedScheduleMissingRuns, eval_time: 14m }
      - alertname: PresortedScheduleMissingRuns
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: q, schedule: keys, severity: warning }
            exp_annotations:
              summary: Schedule keys is missing 2 of its runs.
              description: "`presorted schedule run keys --missing` queues them."
      - { alertname: PresortedScheduleMissingRuns, eval_time: 20m }

  - name: a bad seam alerts once for two workers, unless a rebuild soon ends it
    interval: 1m
    input_series:
      - { series: 'presorted_schedule_bad_seams{job="q", instance="a", schedule="keys"}', values: 2x9 1x9 0 }
      - { series: 'presorted_schedule_bad_seams{job="q", instance="b", schedule="keys"}', values: 2x9 1x9 0 }
      - { series: 'presorted_schedule_bad_seams{job="q", instance="a", schedule="rebuilt"}', values: 1x9 0x10 }
    alert_rule_test:
      - { alertname: PresortedScheduleBadSeams, eval_time: 14m }
      - alertname: PresortedScheduleBadSeams
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: q, schedule: keys, severity: warning }
            exp_annotations:
              summary: The runs of schedule keys do not join into one table.
              description: "`presorted health` names the runs, and the command that mends them."
      - { alertname: PresortedScheduleBadSeams, eval_time: 20m }

  - name: an overdue schedule alerts after five minutes, and one that catches up does not
    interval: 1m
    input_series:
      - { series: 'presorted_schedule_overdue{job="q", instance="a", schedule="keys"}', values: 1x9 }
      - { series: 'presorted_schedule_overdue{job="q", instance="a", schedule="late"}', values: 1 1 0x7 }
    alert_rule_test:
      - { alertname: PresortedScheduleOverdue, eval_time: 4m }
      - alertname: PresortedScheduleOverdue
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: q, schedule: keys, severity: warning }
            exp_annotations:
              summary: Schedule keys is overdue.
              description: "`presorted schedule list` gives the cause."

  - name: having no workers alerts only while there is work
    interval: 1m
    input_series:
      - { series: 'presorted_workers{job="q", instance="a"}', values: 0x19 1x9 }
      - { series: 'presorted_parts_remaining{job="q", instance="a"}', values: 0x9 60x19 }
    alert_rule_test:
      - { alertname: PresortedNoWorkers, eval_time: 9m }
      - { alertname: PresortedNoWorkers, eval_time: 13m }
      - alertname: PresortedNoWorkers
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: q, severity: critical }
            exp_annotations:
              summary: Jobs are waiting, and no worker can take them.
              description: "`presorted health` gives the cause."
      - { alertname: PresortedNoWorkers, eval_time: 21m }

  - name: a long wait alerts while it grows, and not while it shrinks
    interval: 1m
    input_series:
      - series: presorted_oldest_wait_seconds{job="q", instance="a"}
        values: 0+60x40 2340-60x20
    alert_rule_test:
      - { alertname: PresortedWaitGrowing, eval_time: 14m }
      - alertname: PresortedWaitGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: q, severity: warning }
            exp_annotations:
              summary: A job has been queued for 30m 0s, and the wait is growing.
              description: Add workers, unless `presorted health` gives another cause.
      - { alertname: PresortedWaitGrowing, eval_time: 50m }

  - name: Redis is down when no worker reaches it, and silence is an alert too
    interval: 1m
    input_series:
      - { series: 'presorted_redis_up{job="q", instance="a"}', values: 0x9 stale }
      - { series: 'presorted_redis_up{job="q", instance="b"}', values: 1x4 0x4 stale }
    alert_rule_test:
      - { alertname: PresortedRedisDown, eval_time: 4m }
      - alertname: PresortedRedisDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: q, severity: critical }
            exp_annotations:
              summary: No worker can reach Redis.
              description: A worker's /readyz gives the cause.
      - { alertname: PresortedNotReporting, eval_time: 8m }
      - alertname: PresortedNotReporting
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: q, severity: critical }
            exp_annotations: &silent
              summary: No worker answers Prometheus, so schedules may not be firing.
              description: Keep one running with --listen; with --concurrency 0 it needs next to nothing.

  - name: of two queues, only the one that falls silent alerts, until it is back
    interval: 1m
    input_series:
      - { series: 'presorted_redis_up{job="alive", instance="a"}', values: 1x200 }
      - { series: 'presorted_redis_up{job="alive", instance="b"}', values: 1x4 stale }
      - { series: 'presorted_redis_up{job="dead", instance="c"}', values: 1x4 stale _x180 1x9 }
      - { series: 'up{job="another-program", instance="d"}', values: 0x200 }
    alert_rule_test:
      - { alertname: PresortedNotReporting, eval_time: 9m }
      - alertname: PresortedNotReporting
        eval_time: 11m
        exp_alerts: &dead
          - { exp_labels: { job: dead, severity: critical }, exp_annotations: *silent }
      - { alertname: PresortedNotReporting, eval_time: 3h, exp_alerts: *dead }
      - { alertname: PresortedNotReporting, eval_time: 190m }

  - name: a Prometheus that has never heard from a queue alerts too
    interval: 1m
    alert_rule_test:
      - alertname: PresortedNotReporting
        eval_time: 6m
        exp_alerts:
          - { exp_labels: { severity: critical }, exp_annotations: *silent }
