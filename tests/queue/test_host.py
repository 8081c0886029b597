"""Hosts differ: in how they start processes, their environment, their users and their quotas."""

import os
import signal
import subprocess
from contextlib import closing

import pytest

import presorted
from presorted_worker.queue import supervisor, timeouts
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.child import Child
from presorted_worker.threads import cpu_quota
from support.command import PRESORTED, cli, refused, until
from support.service import ENDLESS, RECOVERY, gone, holds

SPAWN = """
import billiard.context as context
context._default_context._default_context = context._concrete_contexts["spawn"]
"""


def in_every_pool(folder, code):
    """An environment in which each process of a pool runs `code` as Python starts."""
    guarded = f"import os, sys\nif 'PRESORTED_POOL' in os.environ:\n    exec({code!r})\n"
    (folder / "sitecustomize.py").write_text(guarded)
    return {"PYTHONPATH": str(folder)}


@pytest.mark.slow
def test_slots_that_are_spawned_as_on_macos_build_are_replaced_and_stop(service, tmp_path):
    worker = service.worker(1, env=in_every_pool(tmp_path, SPAWN))
    job = service.client.submit(**ENDLESS, out="long")
    until(lambda: job.status().rows_done)
    (lease,) = service.server.leases()
    (slot,) = [each for each in worker.processes() if each.pid == int(lease["slot"])]
    assert "spawn_main" in " ".join(slot.cmdline())
    job.cancel()
    service.finishes(service.client.submit(1000, seed=1, rows_per_file=100, out="a"))

    job.retry()
    until(lambda: job.status().rows_done)
    slot.send_signal(signal.SIGKILL)
    until(lambda: "signal 9" in worker.log)
    until(lambda: job.status().rows_done)
    processes = worker.processes()
    worker.process.terminate()
    assert worker.process.wait(RECOVERY) == 0
    until(lambda: gone(processes))
    assert len(list(service.root.rglob("*.tmp"))) == 1  # the killed slot's; the other cleared up
    assert "restarting" not in worker.log


@pytest.mark.slow
def test_a_worker_whose_pool_never_starts_exits_with_the_pools_error(service, tmp_path):
    env = service.env | in_every_pool(tmp_path, "sys.modules['numpy'] = None")
    *log, last = cli("worker", "--root", service.root, env=env, code=1).stderr.splitlines()
    assert "failed 5 times: ModuleNotFoundError: import of numpy halted" in last
    assert sum("restarting the pool" in line for line in log) == 4
    assert service.client.workers() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("import presorted_worker.queue.store.leases as m; del m.LeaseStore.claim", "'claim'"),
        ("os.register_at_fork(after_in_child=lambda: os._exit(1))", "they start|not start worker"),
    ],
)
def test_a_pool_that_cannot_run_the_task_is_given_up(service, tmp_path, monkeypatch, fault, cause):
    monkeypatch.setenv("PYTHONPATH", in_every_pool(tmp_path, fault)["PYTHONPATH"])
    monkeypatch.setattr(supervisor, "MAX_FALSE_STARTS", 1)
    service.client.submit(10, out="a")
    with (
        closing(supervisor.Worker(Broker(service.server.url), str(service.root), 1)) as worker,
        pytest.raises(presorted.PresortedError, match=cause),
    ):
        until(worker.step, 120)


@pytest.mark.slow
def test_another_celery_apps_variables_have_no_effect(service, tmp_path):
    (tmp_path / "theirs.py").write_text(
        "from kombu import Queue\ntask_queues = [Queue('theirs')]\ntask_default_queue = 'theirs'\n"
        "task_always_eager = True\nimports = ['their_tasks']\n"
    )
    env = {
        "PYTHONPATH": str(tmp_path),
        "CELERY_CONFIG_MODULE": "theirs",
        "CELERY_RESULT_BACKEND": "django-db",
        "CELERY_LOADER": "their.Loader",
        **dict.fromkeys(("CELERY_BROKER_READ_URL", "CELERY_BROKER_WRITE_URL"), "memory://"),
    }
    service.server.redis.rpush("theirs", "a task of theirs")
    service.worker(1, env=env)
    cli("run", "-n", 1000, "--seed", 1, "--out", "a", env=service.env | env)
    assert holds(service.root / "a", 1000, 1)
    assert service.server.redis.lrange("theirs", 0, -1) == ["a task of theirs"]


@pytest.mark.needs("root", "unshare")
def test_a_user_with_no_home_no_name_and_no_environment_can_run_or_is_told_what_to_set(tmp_path):
    nobody = "unshare", "--map-user=54321", "--map-group=54321", "env", "-i"
    if subprocess.run([*nobody, PRESORTED, "--help"], capture_output=True).returncode:
        pytest.skip("user namespaces are not allowed here")
    cli("run", "-n", 20_000, "--seed", 1, "--out", tmp_path / "a", prefix=nobody)
    assert holds(tmp_path / "a", 20_000, 1)
    for command in (["list"], ["up", "--root", tmp_path]):
        assert "set HOME or XDG_STATE_HOME" in refused(*command, prefix=nobody)


@pytest.mark.parametrize(
    ("groups", "files", "cpus"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "5000 100000"}, 1),
        ("0::/a", {"a/cpu.max": "max 100000", "other/cpu.max": "1 1"}, None),
        ("3:cpuset:/x\n2:cpu,cpuacct:/a/b", {"cpu,cpuacct/a": 400000, "cpu,cpuacct/a/b": -1}, 4),
        ("2:cpu,cpuacct:/docker/1f", {"cpu": 200000}, 2),  # a container, which sees only its own
        ("2:cpu:/", {"cpu": -1}, None),
    ],
)
def test_the_tightest_quota_of_either_cgroup_version_counts(tmp_path, groups, files, cpus):
    tree = {"proc/self/cgroup": groups}
    for name, content in files.items():
        if isinstance(content, str):
            tree[f"sys/fs/cgroup/{name}"] = content
        else:
            tree[f"sys/fs/cgroup/{name}/cpu.cfs_quota_us"] = content
            tree[f"sys/fs/cgroup/{name}/cpu.cfs_period_us"] = 100000
    for name, content in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert cpu_quota(tmp_path) == cpus


def test_a_program_that_may_not_be_run_is_named(tmp_path):
    (tmp_path / "server").touch()
    child = Child([str(tmp_path / "server")], env=os.environ)
    until(lambda: child.exit_code)
    assert child.output().endswith(b"server: Permission denied\n")
    child.stop()


@pytest.mark.parametrize("text", ["5m", "0", "nan"])
def test_a_limit_that_is_no_number_of_seconds_is_refused(monkeypatch, text):
    monkeypatch.setenv("PRESORTED_RETRY_SECONDS", text)
    with pytest.raises(presorted.InputError, match="PRESORTED_RETRY_SECONDS must be a number"):
        timeouts.retry_seconds()


def test_a_redis_py_that_is_too_old_for_kombu_is_one_line_with_the_remedy(service, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import redis; redis.VERSION = (3, 0, 0)")
    worker = service.worker(1, wait=False, env={"PYTHONPATH": str(tmp_path)})
    assert worker.process.wait(60) == 1
    (line,) = (line for line in worker.log.splitlines() if " INFO " not in line)
    assert "requires redis-py versions" in line
    assert "pip install --upgrade redis" in line
