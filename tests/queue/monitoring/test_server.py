"""`--listen`: the metrics, the probes, and the port itself."""

import re
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil
import pytest
import yaml

import presorted
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.monitoring.server import (
    MAX_CONNECTIONS,
    listening,
    why_unhealthy,
    why_unready,
)
from presorted_worker.queue.supervisor import Worker
from support.command import in_process, until
from support.monitoring import Port, monitor
from support.schedules import fall_due
from support.service import RECOVERY, RedisServer, Service, send

PROJECT = Path(__file__).parents[3]
NOISE = "Traceback|ERROR|WARNING|GET"


def ports_of(command):
    return [
        tuple(each.laddr)
        for process in command.processes()
        for each in process.net_connections("tcp")
        if each.status == psutil.CONN_LISTEN
    ]


@pytest.mark.slow
def test_up_reports_its_work_and_no_client_can_hold_it_up(machine):
    port = Port(machine.start("up", "--root", machine.root, "--concurrency", 1, "--listen", 0))
    assert ports_of(port.command) == [("127.0.0.1", port.number)]
    assert port.get("/readyz") == port.get("/healthz?probe") == (200, "ok\n")
    before, client = port.metrics(), presorted.Client()
    supervisor = psutil.Process(port.command.process.pid)

    with ExitStack() as clients:
        nuisances = [b"", b"GET / HT", b"GET / HTTP/1.1\r\nHost", b"\x16\x03\xff\0\r\n\r\n"]
        for sent in [*nuisances * MAX_CONNECTIONS, b"GET / HTTP/1.0\r\n\r\n", b"x" * 100_000]:
            address = "127.0.0.1", port.number
            with suppress(ConnectionError):
                clients.enter_context(socket.create_connection(address)).sendall(sent)
        assert port.get("/healthz").status == 200
        until(lambda: supervisor.num_fds() < MAX_CONNECTIONS + 30, 5)
        job = client.submit(1000, rows_per_file=100, out="built").wait(RECOVERY)
    until(lambda: port.metrics()["parts_written_total"] == 10)
    changed = {"jobs done": 1, "rows_written_total": 1000, "parts_written_total": 10}
    assert port.metrics() == before | changed
    assert (before["workers"], before["slots"], before["redis_up"], before["ready"]) == (1, 1, 1, 1)
    assert job.id in port.get("/").text
    assert not re.search(NOISE, port.command.log)

    # The counts of its work outlast its pool.
    send(port.command.pool(), signal.SIGKILL)
    assert "pool is being restarted" in until(lambda: port.get("/healthz").text.strip("ok\n"))
    until(lambda: port.get("/readyz").status == 200)
    assert port.metrics() == before | changed | {"pool_restarts_total": 1}


@pytest.mark.slow
def test_other_paths_methods_and_hosts_are_refused_without_a_word_in_the_log(service):
    port = monitor(service)
    assert port.get("/jobs").status == 404
    assert port.get("/", "HEAD") == (200, "")
    assert port.get("/", "POST").status == port.get("/metrics", "DELETE").status == 405
    for path in ("/", "/metrics"):
        assert port.get(path, Host=f"localhost:{port.number}").status == 200
        assert port.get(path, Host=f"example.com:{port.number}").status == 403
    assert not re.search(NOISE, port.command.log)


@pytest.mark.slow
def test_an_open_connection_does_not_keep_up_from_stopping(machine):
    port = Port(machine.start("up", "--root", machine.root, "--concurrency", 1, "--listen", 0))
    with socket.create_connection(("127.0.0.1", port.number)):
        port.command.process.terminate()
        assert port.command.process.wait(RECOVERY) == 0


@pytest.mark.slow
def test_a_worker_with_no_slots_fires_schedules_and_leaves_the_building_to_others(service):
    client, port = service.client, monitor(service)
    assert len(port.command.processes()) == 1
    client.add_schedule("keys", 50, cron="@yearly", rows_per_file=10, out="{date}")
    fall_due(service, "keys", int(time.time()) - 1)
    (job,) = until(client.jobs)
    assert (job.state, job.waiting.split(";")[0]) == ("queued", "no live worker has a slot")
    assert job.waiting in port.get("/").text
    found, success = port.metrics(), "schedule_last_success_timestamp_seconds keys"
    assert (found["workers"], found["jobs queued"], found["parts_remaining"]) == (0, 1, 5)
    assert found["oldest_wait_seconds"] > 0 == found[success]

    # What builds nothing need not share the builders' storage.
    builder = service.worker(1, root=service.root.with_name("elsewhere"))
    assert ports_of(builder) == []
    client.job(job.id).wait(RECOVERY)
    found = port.metrics()
    assert (found["workers"], found["jobs done"], found["parts_remaining"]) == (1, 1, 0)
    assert found["rows_written_total"] == found["schedule_failed keys"] == 0
    assert abs(found[success] - time.time()) < 300

    service.server.redis.hset("presorted:schedule:keys", "result", "failed")
    assert port.metrics()["schedule_failed keys"] == 1


@pytest.mark.slow
def test_the_manual_lists_every_metric_and_the_alerts_use_no_other(service):
    service.client.add_schedule("keys", 10, cron="@yearly", out="{date}")
    names = {name.split()[0] for name in monitor(service).metrics()}
    documented = re.findall(r"\| `presorted_(\w+)", (PROJECT / "docs/monitoring.md").read_text())
    assert names == set(documented)
    assert names >= set(
        re.findall(r"presorted_(\w+)", (PROJECT / "prometheus/alerts.yml").read_text())
    )


def assert_unready_but_healthy(port, cause):
    until(lambda: port.get("/readyz").status == 503)
    assert cause in port.get("/readyz").text
    assert port.get("/healthz").status == 200
    assert port.metrics()["ready"] == 0


@pytest.fixture
def guarded(tmp_path):
    """A service whose Redis asks for the password hunter2."""
    server = RedisServer("embedded", "--requirepass", "hunter2", password="hunter2")
    with closing(Service(server, tmp_path)) as service:
        yield service


@pytest.mark.slow
def test_the_page_shows_an_error_without_its_markup_or_the_password(guarded):
    port = monitor(guarded)
    job = guarded.client.submit(10, out="a")
    failure = {"state": "failed", "error": "<b>hunter2</b> was refused"}
    guarded.server.redis.hset(f"presorted:job:{job.id}", mapping=failure)
    page = port.get("/").text
    assert "&lt;b&gt;***&lt;/b&gt; was refused" in page
    assert "hunter2" not in page


@pytest.mark.slow
def test_losing_redis_makes_a_worker_unready_and_never_unhealthy(guarded):
    server, port = guarded.server, monitor(guarded)
    for stop, mend in ((server.kill, server.start), (server.freeze, server.thaw)):
        stop()
        assert_unready_but_healthy(port, "cannot use Redis")
        assert port.metrics()["redis_up"] == 0
        assert "workers" not in port.metrics()
        page = port.get("/").text
        assert "Redis is down" in page
        assert "hunter2" not in page
        mend()
        until(lambda: port.get("/readyz").status == 200)


@pytest.mark.slow
def test_losing_the_root_makes_a_worker_unready_and_never_unhealthy(service, tmp_path):
    port = monitor(service)
    away = service.root.rename(tmp_path / "away")
    assert_unready_but_healthy(port, "is gone")
    away.rename(service.root)
    until(lambda: port.get("/readyz").status == 200)


@pytest.mark.slow
def test_abandoned_scrapes_of_a_frozen_redis_stay_within_the_cap_and_probes_answer(service):
    port = monitor(service)
    supervisor = psutil.Process(port.command.process.pid)
    before = most = supervisor.num_threads()
    service.server.freeze()
    for path in [b"/metrics", b"/"] * 2 * MAX_CONNECTIONS:
        with socket.create_connection(("127.0.0.1", port.number)) as client:
            client.sendall(b"GET %s HTTP/1.0\r\n\r\n" % path)
        most = max(most, supervisor.num_threads())
    assert port.get("/healthz").status == 200
    # A few threads may have given up their places, and not yet have ended.
    assert max(most, supervisor.num_threads()) <= before + MAX_CONNECTIONS + 8
    service.server.thaw()
    until(lambda: port.metrics().get("redis_up") if port.get("/").status == 200 else None)


def test_a_root_that_hangs_is_unready_and_a_supervisor_that_hangs_is_unhealthy(
    service, monkeypatch
):
    worker = Worker(Broker(service.server.url), str(service.root), 0)
    assert (why_unhealthy(worker), why_unready(worker)) == (None, "its pool is starting")
    worker.step()
    assert why_unready(worker) is None
    later = time.monotonic() + 40
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert "supervisor has been stuck for 4" in why_unhealthy(worker)
    worker.step()
    assert why_unhealthy(worker) is None
    assert "root has not answered for 4" in why_unready(worker)


def test_a_bad_or_busy_address_is_refused_before_anything_starts(capsys, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = str(taken.getsockname()[1])
        for address in (busy, "", "http", "65536", "-1", ":80", "::1", "http://127.0.0.1:80"):
            words = "up", "--root", tmp_path / "root", f"--listen={address}"
            (line,) = in_process(capsys, *words, code=2).err.splitlines()
            assert ("already in use" if address == busy else "PORT or HOST:PORT") in line
    assert not list(tmp_path.iterdir())


def test_only_loopback_names_are_admitted_on_loopback():
    with listening("localhost:0") as listener:
        for host in ("localhost", "LOCALHOST:8080", "127.0.0.1:1", "[::1]:9750"):
            assert listener.admits(host)
        for host in (
            "",
            "example.com",
            "localhost.example.com",
            "127.0.0.1.example.com",
            "a@[::1]",
        ):
            assert not listener.admits(host)
        listener.host = "0.0.0.0"  # as if it were open to the network
        assert listener.admits("worker:9750")


@pytest.mark.needs("promtool")
def test_promtool_accepts_the_metrics_and_every_alert_fires_when_it_should(service):
    def promtool(*words, **options):
        subprocess.run(["promtool", *words], cwd=PROJECT / "prometheus", check=True, **options)

    service.client.add_schedule("keys", 10, cron="@yearly", out="{date}")
    metrics = monitor(service).get("/metrics").text
    assert 'schedule="keys"' in metrics
    promtool("check", "metrics", input=metrics.encode())
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")
    rules, tests = (
        yaml.safe_load((PROJECT / "prometheus" / name).read_text())
        for name in ("alerts.yml", "alerts.test.yml")
    )
    cases = [case for test in tests["tests"] for case in test["alert_rule_test"]]
    assert {(case["alertname"], "exp_alerts" in case) for case in cases} == {
        (rule["alert"], fires) for rule in rules["groups"][0]["rules"] for fires in (True, False)
    }
