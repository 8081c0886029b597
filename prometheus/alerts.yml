# Every worker reports the same figures for the queue, so each rule drops `instance`, and fires once.
# Give each queue a Prometheus job of its own.
groups:
  - name: presorted
    rules:
      - alert: PresortedScheduleFailed
        expr: max by (job, schedule) (presorted_schedule_failed) == 1
        labels:
          severity: warning
        annotations:
          summary: A run of schedule {{ $labels.schedule }} has failed or stalled.
          description: "`presorted schedule list` gives the cause."

      - alert: PresortedScheduleMissingRuns
        expr: max by (job, schedule) (presorted_schedule_missing_runs) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Schedule {{ $labels.schedule }} is missing {{ $value }} of its runs.
          description: "`presorted schedule run {{ $labels.schedule }} --missing` queues them."

      # A backfill that rebuilds a table has a bad seam for as long as it is under way.
      - alert: PresortedScheduleBadSeams
        expr: max by (job, schedule) (presorted_schedule_bad_seams) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The runs of schedule {{ $labels.schedule }} do not join into one table.
          description: "`presorted health` names the runs, and the command that mends them."

      - alert: PresortedScheduleOverdue
        expr: max by (job, schedule) (presorted_schedule_overdue) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Schedule {{ $labels.schedule }} is overdue.
          description: "`presorted schedule list` gives the cause."

      # With nothing to build, having no workers is fine: they may have scaled to zero.
      - alert: PresortedNoWorkers
        expr: max by (job) (presorted_workers) == 0 and max by (job) (presorted_parts_remaining) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Jobs are waiting, and no worker can take them.
          description: "`presorted health` gives the cause."

      - alert: PresortedWaitGrowing
        expr: >-
          max by (job) (presorted_oldest_wait_seconds) > 900
          and max by (job) (presorted_oldest_wait_seconds)
          > max by (job) (presorted_oldest_wait_seconds offset 5m)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A job has been queued for {{ $value | humanizeDuration }}, and the wait is growing.
          description: Add workers, unless `presorted health` gives another cause.

      # The rules above are silent while nobody reports the queue.
      - alert: PresortedRedisDown
        expr: max by (job) (presorted_redis_up) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No worker can reach Redis.
          description: A worker's /readyz gives the cause.

      # A queue is missed for a week after its last report, even if discovery has dropped its
      # targets. The last line serves a Prometheus that has heard from no queue in that time.
      - alert: PresortedNotReporting
        expr: >-
          group by (job) (last_over_time(presorted_redis_up[7d]))
          unless group by (job) (presorted_redis_up)
          or absent_over_time(presorted_redis_up[7d])
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No worker answers Prometheus, so schedules may not be firing.
          description: Keep one running with --listen; with --concurrency 0 it needs next to nothing.
