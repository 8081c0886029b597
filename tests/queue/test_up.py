"""What `presorted up` finds in its state folder."""

import pytest

import presorted
from presorted_worker.queue.broker import state_folder
from presorted_worker.queue.embedded_server import service_server
from support.command import cli, until
from support.service import RECOVERY, holds


def leave_a_queue(root):
    """With a job and a schedule in it. Returns its append-only file."""
    with service_server(str(root)):
        presorted.Client().submit(1000, seed=1, out="a")
        presorted.Client().add_schedule("nightly", 5, cron="0 3 29 2 *", out="n/{date}")
    (file,) = state_folder().glob("*/appendonlydir/*.incr.aof")
    return file


@pytest.mark.slow
def test_zeros_from_a_power_cut_are_trimmed_and_other_damage_ends_the_service(machine):
    file = leave_a_queue(machine.root)
    torn = file.read_bytes() + b"*1\r\n$5\r\nMUL" + bytes(4096)
    file.write_bytes(torn)
    up = machine.start("up", "--root", machine.root, "--concurrency", 1).ready()
    (copy,) = state_folder().glob("*/*.copy")
    assert copy.read_bytes() == torn
    assert f"trimmed 4,096 zero bytes from the end of {file}" in up.log
    assert str(copy) in up.log
    client = presorted.Client()
    client.job(client.jobs()[0].id).wait(RECOVERY)
    assert holds(machine.root / "a", 1000, 1)
    assert [each.name for each in client.schedules()] == ["nightly"]

    with file.open("r+b") as damaged:
        damaged.write(b"garbage")
    (server,) = [process for process in up.processes() if "valkey" in process.name()]
    server.kill()
    assert up.process.wait(RECOVERY) == 3
    for log in (up.log, cli("up", "--root", machine.root, code=3).stderr):
        assert "Bad file format" in log.splitlines()[-1]
        assert str(file.parents[1]) in log.splitlines()[-1]


def test_up_on_another_root_says_what_stops(machine, tmp_path):
    leave_a_queue(tmp_path / "old")
    up = machine.start("up", "--root", machine.root, "--concurrency", 1)
    stopped = f"1 schedule (nightly) and 1 unfinished job of the root {tmp_path}/old will stop"
    until(lambda: stopped in up.log)
