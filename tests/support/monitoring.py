"""Asking a worker's port, and putting jobs on record without building them."""

import http.client
import json
import re
from contextlib import closing
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from presorted_worker.queue.job_status import new_id
from presorted_worker.queue.states import Outcome
from presorted_worker.queue.store.script import pages
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.job import Request, Spec


class Answer(NamedTuple):
    status: int
    text: str


class Port:
    """Of a command that was started with `--listen 0`."""

    def __init__(self, command):
        self.command = command.ready()
        self.number = int(re.search(r"listening on http://127\.0\.0\.1:(\d+)", command.log)[1])
        self.url = f"http://127.0.0.1:{self.number}/"

    def get(self, path, method="GET", **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.number, timeout=60)) as server:
            server.request(method, path, headers=headers)
            reply = server.getresponse()
            return Answer(reply.status, reply.read().decode())

    def metrics(self):
        """Each value, by its name less `presorted_`, and then its label's value if it has one."""
        return {
            " ".join([each.name.removeprefix("presorted_"), *each.labels.values()]): each.value
            for family in text_string_to_metric_families(self.get("/metrics").text)
            for each in family.samples
        }


def monitor(service):
    """A worker that builds nothing."""
    return Port(service.start("worker", "--root", service.root, "--concurrency", 0, "--listen", 0))


def request(out, n=10, seed=1):
    """A job of n / 10 parts."""
    spec = Spec(n=n, distribution=parse_distribution("uniform"), seed=seed, rows_per_file=10)
    return Request(spec, out, True, False)


def fill(store, count):
    """Put jobs in an empty queue, a fifth in each state. No worker may be taking steps."""
    jobs = [(new_id(), request(f"jobs/{number}")) for number in range(count)]
    fifth = count // 5
    store.jobs.submit(jobs[: 4 * fifth])
    prepared = {"outcome": Outcome.PREPARED, "seed": "1", "n": "2", "parts": 2}
    prepared |= {"path": "", "storage": ""}
    endings = [
        {"outcome": Outcome.FAILED, "cause": "the disk is full"},
        prepared | {"done": True},
        prepared,
        {"outcome": Outcome.BUILT, "rows": "5"},  # of the job that was just prepared
    ]
    calls = [("cancel", {"id": id}) for id, _ in jobs[:fifth]]
    for ending in endings * fifth:
        calls.append(("claim", {"token": "t", "worker": "filler", "slot": 1, "task": ""}))
        calls.append(("finish", {"token": "t", **ending}))
    for page in pages(calls):
        with store.script.connection() as redis, redis.pipeline(transaction=False) as pipeline:
            for operation, arguments in page:
                store.script._run(args=[operation, json.dumps(arguments)], client=pipeline)
            pipeline.execute()
    store.jobs.submit(jobs[4 * fifth :])
