"""A partitioned table has the same rows on any number of workers, whatever befalls them."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.command import until
from support.reports import flip_bit
from support.service import RECOVERY, SHORT_LEASE, send
from support.staging import staged_parts, stagings
from support.tables import BY_DAY, holds_table

TABLE = BY_DAY | {"n": 30_000, "rows_per_file": 700}
UNSEEDED = {name: value for name, value in TABLE.items() if name != "seed"}
DAYS = ["_SUCCESS", "date=2026-01-01", "date=2026-01-02", "date=2026-01-03"]


def files_of(out):
    return {file.relative_to(out): file.read_bytes() for file in out.rglob("*.parquet")}


@pytest.mark.slow
def test_a_table_is_the_same_on_one_worker_and_on_two_that_meet_faults(service):
    first = service.worker(1)
    service.client.submit(**TABLE, out="alone").wait(120)
    alone = service.root / "alone"
    assert holds_table(alone, TABLE)
    assert sorted(entry.name for entry in alone.iterdir()) == DAYS

    second = service.worker(1)

    def both_are_building(_lease):
        parts = [lease["step"] for lease in service.server.leases() if lease["step"].isdigit()]
        return len(parts) == 2 and min(map(int, parts)) >= 3

    job, slots = service.caught_midway([first, second], both_are_building, **UNSEEDED)
    out = service.root / job.status().out
    flipped, kept, *_ = staged_parts(service.root).items()
    kept_inode = kept[1].stat().st_ino
    flip_bit(flipped[1], flipped[1].stat().st_size // 2)
    first.kill()
    service.server.restart(empty=True)
    with ThreadPoolExecutor(1) as client:
        waiting = client.submit(job.wait, 120)
        until(lambda: service.server.redis.exists(f"presorted:job:{job.id}"), RECOVERY)
        send(slots, signal.SIGCONT)
        waiting.result()

    assert holds_table(out, TABLE)
    assert files_of(out) == files_of(alone)
    assert next(out.rglob(kept[0])).stat().st_ino == kept_inode
    assert not stagings(service.root)


@pytest.mark.slow
def test_a_commit_rebuilds_the_parts_of_a_table_that_were_damaged_or_died_with_a_worker(service):
    doomed = service.worker(1, env=SHORT_LEASE)
    job, _ = service.caught_midway([doomed], **UNSEEDED)
    cut, *_ = staged_parts(service.root).values()
    cut.write_bytes(cut.read_bytes()[:-100])
    doomed.kill()
    heir = service.worker(1)
    assert holds_table(service.root / job.wait(120).out, TABLE)
    assert "stopped renewing its lease" in heir.log
    assert "building 1 damaged or missing part(s) again" in heir.log
    assert not stagings(service.root)
