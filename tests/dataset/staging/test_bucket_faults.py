"""S3 fails, refuses and dawdles, through a proxy on loopback."""

import io
import subprocess
import sys
import time
from pathlib import Path
from subprocess import PIPE

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.dataset.storage import errors, location
from presorted_worker.spec.errors import StorageUnavailable
from support.outputs import NEW, OLD, Staged, once, values_of
from support.proxy import EMPTY_200, ERROR_200, HANG_UP, KEY_FAILS, KEY_REFUSED


def first_of_each(status, actions):
    seen = set()

    def fail(request):
        kind = request.action, request.path.split("uploadId")[0].replace("00001.", "00000.")
        if request.action in actions and kind not in seen:
            seen.add(kind)
            return status
        return None

    return fail


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "actions"),
    [(503, ["GET"]), (500, ["PUT", "COPY", "DELETE"]), (HANG_UP, ["POST", "HEAD"])],
)
def test_a_failed_request_of_any_kind_is_survived_in_every_step(store, proxy, status, actions):
    old, new = OLD | {"n": 20}, NEW | {"n": 10}
    presorted.build(out=store.out, **old)
    proxy.fail = first_of_each(status, actions)
    presorted.build(out=store.out, overwrite=True, **new)
    assert proxy.failed >= 5
    assert store.holds(new)
    assert store.staged() == []


@pytest.mark.slow
def test_reading_and_checking_survive_a_failed_request(store, proxy):
    presorted.build(out=store.out, **NEW)
    proxy.fail = first_of_each(503, ["GET"])
    assert (presorted.open(store.out).read() == values_of(NEW)).all()
    proxy.fail = first_of_each(503, ["GET"])
    assert presorted.verify(store.out).ok
    assert proxy.failed >= 4


@pytest.mark.slow
def test_a_build_outlasts_uploads_that_keep_failing_and_says_so(store, proxy, caplog):
    def fail(request):
        waited = caplog.text.count("trying again")
        return (
            503 if ".staged" in request.path and request.action == "POST" and waited < 3 else None
        )

    proxy.fail = fail
    presorted.build(out=store.out, **NEW | {"n": 10})
    assert store.holds(NEW | {"n": 10})
    assert f"cannot write part-000000.parquet of {store.out}" in caplog.text


def first_few(count, status, wanted):
    left = iter(range(count))
    return lambda request: status if wanted(request) and next(left, None) is not None else None


def copies_part_1(request):
    return request.action == "COPY" and request.path.endswith("/part-000001.parquet")


@pytest.mark.parametrize(
    ("answer", "law", "count"),
    [
        (EMPTY_200, "uniform", 1),
        # The old part has the same rows and seal too, and only its footer differs.
        pytest.param(EMPTY_200, "sequence(1)", 4, marks=pytest.mark.slow),
        pytest.param(ERROR_200, "uniform", 1, marks=pytest.mark.slow),
    ],
)
def test_an_overwrite_does_not_believe_a_copy_that_only_seems_to_succeed(
    store, proxy, answer, law, count
):
    job = {"n": 20, "rows_per_file": 10, "distribution": law}
    presorted.build(out=store.out, seed=1, **job)
    old = store.get("data/out/part-000001.parquet")
    proxy.fail = first_few(count, answer, copies_part_1)
    presorted.build(out=store.out, seed=2, overwrite=True, **job)
    new = store.get("data/out/part-000001.parquet")
    assert (proxy.failed, len(new)) == (count, len(old))
    assert new != old
    assert store.holds(job | {"seed": 2})
    assert store.staged() == []


@pytest.mark.slow
def test_nothing_is_published_while_a_copy_keeps_failing_in_silence(store, proxy):
    job = Staged(store.out, **NEW)
    proxy.fail = lambda request: EMPTY_200 if copies_part_1(request) else None
    with pytest.raises(StorageUnavailable, match=r"part-000001\.parquet: S3 reports success"):
        job.commit()
    assert "data/out/_SUCCESS" not in store.objects()


@pytest.mark.slow
def test_an_altered_part_is_not_replaced_until_it_is_really_kept_aside(store, proxy):
    presorted.build(out=store.out, **OLD)
    key = "data/out/part-000001.parquet"
    altered = b"PAR1edit" + store.get(key)[8:]
    store.put(key, altered)
    proxy.fail = first_few(1, EMPTY_200, lambda each: each.action == "COPY")
    presorted.build(out=store.out, overwrite=True, **NEW)
    assert proxy.failed == 1
    assert store.get("data/out.part-000001.parquet.foreign") == altered


@pytest.mark.slow
@pytest.mark.parametrize("name", ["job.json", "000001.staged", "_SUCCESS"])
def test_an_upload_whose_end_only_seems_to_succeed_is_made_again(store, proxy, name):
    def completes(request):
        return request.action == "POST" and f"{name}?uploadId" in request.path

    proxy.fail = first_few(1, EMPTY_200, completes)
    presorted.build(out=store.out, **NEW)
    assert proxy.failed == 1
    assert store.holds(NEW)


@pytest.mark.slow
def test_a_key_that_a_deletion_of_many_leaves_behind_is_deleted_again(store, proxy, caplog):
    proxy.fail = first_few(1, KEY_FAILS, lambda request: request.deletes_many)
    presorted.build(out=store.out, **NEW)
    assert proxy.failed == 1
    assert (store.staged(), "cannot remove" in caplog.text) == ([], False)


@pytest.mark.slow
def test_a_key_that_a_deletion_of_many_is_refused_ends_in_a_warning(store, proxy, caplog):
    def refuse(request):
        if request.deletes_many:
            return KEY_REFUSED
        return 403 if request.action == "DELETE" and ".staged" in request.path else None

    proxy.fail = refuse
    presorted.build(out=store.out, **NEW)
    assert store.holds(NEW)
    assert (proxy.failed, "ACCESS_DENIED" in caplog.text) == (2, True)


def test_tries_back_off_and_end_with_the_cause():
    times = []

    def fail():
        times.append(time.monotonic())
        raise StorageUnavailable("slow down")

    with pytest.raises(StorageUnavailable, match="slow down"):
        errors.keep_trying(fail, 1.0)
    assert times[-1] - times[0] >= 1.0
    assert len(times) <= 5


def test_a_refusal_is_not_tried_again(store, proxy):
    proxy.fail = lambda request: 403 if request.action == "POST" else None
    with pytest.raises(presorted.InputError, match="ACCESS_DENIED"):
        presorted.build(out=store.out, **NEW)
    assert proxy.failed == 1


@pytest.mark.slow
def test_a_copy_may_take_longer_than_any_other_request(store, proxy, monkeypatch):
    presorted.build(out=store.out, **OLD)
    job = Staged(store.out, overwrite=True, **NEW)
    monkeypatch.setattr(location, "_S3_SECONDS", 1)
    proxy.reset()
    proxy.delay = lambda request: 8 if request.action == "COPY" else 0  # curl looks every few
    assert errors.keep_trying(job.commit) == []
    assert [request.action for request in proxy.requests].count("COPY") == 3
    assert store.holds(NEW)


COMMIT_WHEN_TOLD = """
import sys
from support.outputs import Staged

job = Staged(sys.argv[1], n=12, seed=1, rows_per_file=1)
input("staged\\n")
assert job.commit() == []
"""


@pytest.mark.slow
def test_a_commit_makes_few_requests_and_makes_them_side_by_side(store, proxy):
    def hold(request):
        """Keep a request for a part waiting until four are under way, however slowly they come."""
        deadline = time.monotonic() + 10
        while "/part-" in request.path and time.monotonic() < deadline:
            if proxy.most_at_once[request.action] >= 4:
                break
            time.sleep(0.01)
        return 0

    # In a process of its own, the commit shares no interpreter with the proxy or earlier tests.
    command = [sys.executable, "-c", COMMIT_WHEN_TOLD, store.out]
    tests = Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=tests, stdin=PIPE, stdout=PIPE, text=True) as commit:
        assert commit.stdout.readline() == "staged\n"
        proxy.reset()
        proxy.delay = hold
        commit.communicate("go\n")
    assert commit.returncode == 0
    # For each part, two check it, one copies it, and four compare the copy with it.
    assert 12 <= sum("/part-" in request.path for request in proxy.requests) <= 7 * 12 + 2
    at_once = {action: proxy.most_at_once[action] for action in ("HEAD", "GET", "COPY")}
    assert min(at_once.values()) >= 4, at_once


@pytest.mark.slow
def test_an_overwrite_knows_old_parts_by_their_seals_and_refuses_a_foreign_one(store, proxy):
    Staged(store.out, **OLD).commit()
    job, last = Staged(store.out, overwrite=True, **NEW), "data/out/part-000004.parquet"
    foreign = io.BytesIO()
    pq.write_table(pa.table({"value": [1.0]}), foreign)
    store.put(last, foreign.getvalue())
    proxy.reset()
    with pytest.raises(presorted.InputError, match=r"did not write, such as .part-000004"):
        job.commit()
    assert [each.action for each in proxy.requests if "000003.parquet" in each.path] == ["HEAD"]
    assert store.get(last) == foreign.getvalue()


@pytest.mark.slow
def test_without_the_right_to_delete_a_build_is_done_with_a_warning(store, proxy, caplog):
    proxy.fail = lambda request: 403 if request.action == "DELETE" else None
    for _ in range(2):
        presorted.build(out=store.out, **NEW)
    assert store.holds(NEW)
    assert "is published, but presorted cannot remove the staging" in caplog.text
    assert "ACCESS_DENIED" in caplog.text


@pytest.mark.slow
def test_the_rights_in_the_manual_are_enough_to_build_and_overwrite_with_no_warning(
    store, proxy, caplog
):
    def beyond_our_rights(request):
        key = request.path.partition("?")[0].removeprefix(f"/{store.bucket}").lstrip("/")
        return 403 if key and not key.startswith(("data/out", "data/.out.presorted")) else None

    proxy.fail = beyond_our_rights
    for job in (OLD, NEW):
        presorted.build(out=store.out, overwrite=True, **job)
    assert ("PUT", f"/{store.bucket}/data/") in proxy.requests  # Arrow's marker, which is refused
    assert store.holds(NEW)
    assert store.staged() == []
    assert [record for record in caplog.records if record.name == "presorted"] == []


@pytest.mark.slow
def test_a_staged_part_that_goes_just_before_its_copy_is_built_again(store):
    job = Staged(store.out, **NEW)
    key = next(key for key in store.staged() if key.endswith("1.staged"))
    assert job.commit(once(lambda: store.client.delete_object(Bucket=store.bucket, Key=key))) == [1]
    job.build(1)
    assert job.commit() == []
    assert store.holds(NEW)
