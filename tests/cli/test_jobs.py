"""`presorted list`. No worker is needed."""

import json
import os
import pty
import subprocess
import termios
from contextlib import suppress

from support.command import PRESORTED, in_process


def test_a_limit_gives_the_latest_jobs_and_reads_no_other_record(service, capsys):
    jobs = [service.client.submit(10, out=f"job{number}") for number in range(250)]
    for job in jobs[:3]:
        job.cancel()

    def listed(*options):
        printed = in_process(capsys, "list", "--broker", service.server.url, "--json", *options)
        return [each["id"] for each in json.loads(printed.out)]

    ids, redis = [job.id for job in jobs], service.server.redis
    redis.config_resetstat()
    assert listed("--limit", 5) == ids[-5:]
    assert redis.info("commandstats")["cmdstat_hgetall"]["calls"] < 10
    assert listed("--limit", 2, "--state", "cancelled") == ids[1:3]
    assert listed("--limit", "1k") == listed() == ids
    assert listed("--limit", 0) == []
    assert [status.id for status in service.client.jobs(limit=210)] == ids[-210:]
    error = in_process(capsys, "list", "--broker", service.server.url, "--limit", -1, code=2).err
    assert "limit must be 0 or more" in error


def test_list_fits_a_terminal_of_80_columns_and_keeps_ids_and_notes_whole(service):
    job = service.client.submit(1e10, out="nightly/events/" + "long-" * 12 + "name")
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    env = {name: value for name, value in os.environ.items() if name != "COLUMNS"}
    subprocess.run([PRESORTED, "list"], stdout=terminal, env=env | service.env, check=True)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # Linux's way to say that nothing is left
        while chunk := os.read(reader, 4096):
            shown += chunk
    os.close(reader)
    _, row, note = shown.decode().splitlines()
    assert len(row) == 80
    assert row.startswith(f"{job.id}  queued  0%    10,000,000,000  nightly/events/")
    assert row.endswith("long-name")
    assert note == f"  {job.status().waiting}"
