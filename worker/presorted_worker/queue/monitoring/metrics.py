"""The metrics, in Prometheus's text format. No label names a job or a worker."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from presorted_worker.queue.monitoring.snapshot import Snapshot
from presorted_worker.queue.schedules.status import ScheduleStatus
from presorted_worker.queue.supervisor import Worker

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _last_success_seconds(schedule: ScheduleStatus) -> float:
    if not schedule.last_success:
        return 0
    return datetime.fromisoformat(schedule.last_success).timestamp()


# Each schedule has these gauges. An entry gives the name, the help and the value.
_SCHEDULE_GAUGES: list[tuple[str, str, Callable[[ScheduleStatus], float]]] = [
    (
        "last_success_timestamp_seconds",
        "When the schedule last had a run end well; 0 if never.",
        _last_success_seconds,
    ),
    ("failed", "1 if a run of it has failed or stalled.", lambda each: bool(each.trouble)),
    ("missing_runs", "How many of its runs are missing.", lambda each: len(each.missing)),
    ("bad_seams", "How many seams between its runs are bad.", lambda each: len(each.seams)),
    ("overdue", "1 if it is overdue.", lambda each: bool(each.overdue)),
    ("paused", "1 if it is paused.", lambda each: each.paused),
]


def _labelled(name: str, help: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"presorted_{name}", f"Queue: {help}", labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _queue_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    census = snapshot.census
    builders = snapshot.builders
    counts = {state.value: count for state, count in census.counts.items()}
    yield _labelled("jobs", "Jobs on record.", "state", counts)
    for name, help, value in (
        ("parts_remaining", "Unfinished parts of queued and running jobs.", census.parts_remaining),
        ("oldest_wait_seconds", "The longest that a job has been queued.", census.oldest_wait),
        ("workers", "Live workers that can take work.", len(builders)),
        ("slots", "Slots of those workers.", sum(each.concurrency for each in builders)),
        ("slots_busy", "Those slots that hold a step.", sum(each.busy for each in builders)),
    ):
        yield GaugeMetricFamily(f"presorted_{name}", f"Queue: {help}", value)
    for name, help, read in _SCHEDULE_GAUGES:
        values = {each.name: read(each) for each in snapshot.schedules}
        yield _labelled(f"schedule_{name}", help, "schedule", values)


def _worker_metrics(worker: Worker, *, connected: bool, ready: bool) -> Iterator[Metric]:
    for family, name, help, value in (
        (CounterMetricFamily, "rows_written", "Rows in its finished parts.", worker.rows_written),
        (CounterMetricFamily, "parts_written", "Parts that it finished.", worker.parts_written),
        (CounterMetricFamily, "pool_restarts", "Restarts of its pool.", worker.pool_restarts),
        (GaugeMetricFamily, "redis_up", "1 if it could read the queue's metrics.", connected),
        (GaugeMetricFamily, "ready", "1 while /readyz gives 200.", ready),
    ):
        yield family(f"presorted_{name}", f"This worker: {help}", value)


@dataclass(frozen=True)
class _Collected:
    """Finished metrics, in the shape of the registry that `generate_latest` reads."""

    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def render(snapshot: Snapshot | str, worker: Worker, *, ready: bool) -> str:
    """Return the metrics. With no snapshot the queue's are left out, as zeros would mislead."""
    queue = list(_queue_metrics(snapshot)) if isinstance(snapshot, Snapshot) else []
    own = _worker_metrics(worker, connected=bool(queue), ready=ready)
    return generate_latest(_Collected([*queue, *own])).decode()
