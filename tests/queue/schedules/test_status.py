"""A run that fails or stalls shows in `health`, in whatever order the runs end."""

import random

import pytest

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.states import Outcome
from presorted_worker.queue.store import Store
from support.command import until
from support.monitoring import monitor
from support.schedules import BUILT_ALREADY, fall_due


@pytest.fixture
def leases(service):
    """The test takes the steps itself, so that it decides when each run ends."""
    service.client.add_schedule("s", 10, cron="* * * * *", out="{utc}")
    return Store(Broker(service.server.url)).leases


def start(service, leases, minute):
    (job,) = service.client.run_schedule("s", at=f"2026-01-01T00:{minute:02}")
    step = leases.claim("worker", 1, "task")
    assert step.job == job.id
    return step


def trouble(service):
    (status,) = service.client.schedules()
    lines = [line for line in service.client.health() if line.startswith("schedule s ")]
    assert (f"schedule s {status.trouble}" in lines) == bool(status.trouble)
    return status.trouble


def age(service, step, seconds, *fields):
    for field in fields:
        service.server.redis.hincrbyfloat(f"presorted:job:{step.job}", field, -seconds)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_failure_counts_until_a_later_run_is_done_whatever_has_fired_since(service, leases, seed):
    draw, live, failed, done = random.Random(seed), {}, -1, -1
    for minute in range(40):
        live[minute] = start(service, leases, minute)
        while len(live) > draw.randint(1, 4):
            step = live.pop(ending := draw.choice(list(live)))
            if draw.random() < 0.6:
                leases.finish(step, Outcome.FAILED, cause=f"cause {ending}")
                failed = max(failed, ending)
            else:
                leases.finish(step, Outcome.PREPARED, **BUILT_ALREADY)
                done = max(done, ending)
        expected = f"failed its run of 2026-01-01T00:{failed:02}:00Z: cause {failed}"
        assert trouble(service) == (expected if failed > done else None)


def test_a_failure_ends_when_its_run_is_queued_again_or_cancelled(service, leases):
    first, _ = start(service, leases, 0), start(service, leases, 1)
    leases.finish(first, Outcome.FAILED, cause="no room")
    assert "no room" in trouble(service)
    assert "no room" in service.client.schedules()[0].note
    again = start(service, leases, 0)
    assert trouble(service) is None
    leases.finish(again, Outcome.FAILED, cause="no room")
    service.client.job(again.job).cancel()
    assert trouble(service) is None


def test_a_run_has_stalled_once_it_is_overtaken_and_gets_no_further(service, leases):
    step = start(service, leases, 0)
    age(service, step, 61, "queued")
    assert trouble(service) is None  # it is only slow
    age(service, step, 61, "advanced")
    leases.renew(step, 0, advanced=False)
    assert "stalled in its run of 2026-01-01T00:00:00Z" in trouble(service)
    leases.renew(step, 5)
    assert trouble(service) is None
    service.client.job(step.job).cancel()
    assert trouble(service) is None


def test_a_store_that_stops_shows_with_its_cause_in_health_and_the_gauge(service, leases):
    service.client.add_schedule("yearly", 10, cron="@yearly", out="{date}")
    service.client.pause_schedule("s")
    port, step = monitor(service), start(service, leases, 0)
    leases.finish(step, Outcome.POSTPONED, cause="the store does not answer", limit=300)
    age(service, step, 61, "queued")
    fall_due(service, "yearly", 0)
    until(lambda: service.client.schedules()[1].last_job)
    metrics = port.metrics()
    assert (metrics["schedule_failed s"], metrics["schedule_failed yearly"]) == (1, 0)
    assert "the store does not answer" in service.client.health()[0]
