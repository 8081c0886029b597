"""Real workers on a bucket that fails and refuses requests, through a proxy on loopback."""

import itertools
import re

import pytest

from support.command import in_process, until
from support.outputs import NEW, OLD, Staged
from support.proxy import HANG_UP
from support.service import RECOVERY

MARK = ".presorted-root"


@pytest.mark.slow
def test_one_failed_request_of_each_kind_is_survived_in_every_step(service, store, proxy):
    failed, statuses = set(), itertools.cycle([503, 500, HANG_UP])

    def first_of_its_kind(request):
        steps = [re.sub(r"\d+", "part", lease["step"]) for lease in service.server.leases()]
        name = re.sub(r"\d+", "N", request.path.partition("?")[0].rpartition("/")[2])
        kind = *(steps or ["no step"]), request.action, name
        if kind in failed:
            return None
        failed.add(kind)
        return 503 if name == MARK else next(statuses)

    Staged(store.out, **OLD).commit()
    proxy.fail = first_of_its_kind
    worker = service.worker(1, root=f"s3://{store.bucket}/data")
    assert re.search("cannot read .*GetObject.*trying again(?s:.*) ready: ", worker.log)
    assert ("no step", "GET", MARK) in failed

    status = service.client.submit(**NEW, out="out", overwrite=True).wait(120)
    assert (status.warning, status.error, status.waiting) == (None, None, None)
    assert store.holds(NEW)
    assert store.staged() == []

    long = service.client.submit(10**5, rows_per_file=10, out="long")
    until(lambda: long.status().parts_done)
    long.cancel()
    until(lambda: long.status().waiting is None, 120)
    assert store.staged() == []

    assert failed >= {
        *((step, "GET", MARK) for step in ("prepare", "part", "commit", "cleanup")),
        *(("prepare", "PUT", "job.json"), ("prepare", "GET", "part-N.parquet")),
        *(("part", action, "part-N.staged") for action in ("HEAD", "POST", "PUT")),
        *(("commit", action, "part-N.parquet") for action in ("COPY", "DELETE")),
        *(("commit", action, "_SUCCESS") for action in ("DELETE", "PUT")),
        *(("commit", "GET", "part-N.staged"), ("cleanup", "DELETE", "job.json")),
    }
    assert "tried again" not in worker.log  # no step was lost, so no try was spent


@pytest.mark.slow
def test_status_tells_of_failing_uploads_and_of_staging_that_may_not_be_deleted(
    service, store, proxy, capsys
):
    def status(job):
        return in_process(capsys, "status", job.id, "--broker", service.server.url).out

    service.worker(1, root=f"s3://{store.bucket}/data")
    proxy.fail = lambda seen: 503 if seen.action == "PUT" and ".staged" in seen.path else None
    job = service.client.submit(**NEW, out="out")
    until(lambda: job.status().waiting)
    assert re.search(r"cannot write part-00000\d.parquet.*SLOW_DOWN.*trying again", status(job))
    assert job.status().parts_done == 0

    proxy.fail = lambda seen: 403 if seen.action == "DELETE" else None
    done = job.wait(RECOVERY)
    assert store.holds(NEW)
    assert store.staged()
    assert (done.state, done.error, done.waiting) == ("done", None, None)
    assert re.search("is published, but .*cannot remove the staging.*ACCESS_DENIED", done.warning)
    assert done.warning in status(job)
