import gc
import os
import shutil
import signal
import subprocess
import uuid
from contextlib import closing
from itertools import groupby
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support.bucket import Store
from support.command import until
from support.kernels import compile_kernels
from support.proxy import Proxy
from support.service import SERVERS, RedisServer, Service

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """Heed Ctrl-C. A script's background job ignores it, as would each command of a test."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart(session):
    """Compile the kernels once, and not in every test process and worker at the same time."""
    if not (hasattr(session.config, "workerinput") or session.config.option.collectonly):
        compile_kernels()


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from searching the libraries and the tests again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    """Spread the queue's tests, which mostly wait, between the modules that keep the CPUs busy.

    The tests that share a worker go first, so that one process runs them all.
    """
    sharing = [item for item in items if "shared_service" in item.fixturenames]
    rest = [item for item in items if "shared_service" not in item.fixturenames]
    queue = Path(__file__).with_name("queue")
    waiting = [item for item in rest if item.path.is_relative_to(queue)]
    others = [item for item in rest if not item.path.is_relative_to(queue)]
    modules = [list(tests) for _, tests in groupby(others, lambda item: item.path)] or [[]]
    items[:] = sharing + [
        item
        for index, tests in enumerate(modules)
        for item in waiting[index :: len(modules)] + tests
    ]


def pytest_runtest_setup(item):
    """Skip a test that is slow or needs more than Python, unless all are asked for, as in CI."""
    if item.get_closest_marker("slow") and not os.environ.get("PRESORTED_TEST_ALL"):
        pytest.skip("it is slow; set PRESORTED_TEST_ALL=1 to run it")
    needs = [need for mark in item.iter_markers("needs") for need in mark.args]
    for need in needs:
        if not os.environ.get("PRESORTED_TEST_ALL"):
            pytest.skip(f"it needs {need}; set PRESORTED_TEST_ALL=1 to run it")
        if need != "root":
            assert shutil.which(need), f"{need} is not installed"
        elif os.geteuid() != 0:
            pytest.skip("it needs root")


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch, tmp_path_factory):
    """Keep every test from finding the developer's broker, service, AWS account or width."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "CELERY_")) or name in ("PRESORTED_BROKER", "COLUMNS"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / uuid.uuid4().hex[:8]))


@pytest.fixture(scope="session")
def _s3_endpoint():
    from moto.server import ThreadedMotoServer  # It is slow to load, and few tests need it.

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def s3(_s3_endpoint, _own_environment, monkeypatch):
    """Make a bucket on a moto server, and return (a boto3 client, the bucket's name)."""
    import boto3

    monkeypatch.setenv("AWS_ENDPOINT_URL", _s3_endpoint)
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "testing")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "testing")
    client = boto3.client(
        "s3",
        endpoint_url=_s3_endpoint,
        region_name="us-east-1",
        aws_access_key_id="testing",
        aws_secret_access_key="testing",
    )
    bucket = f"bucket-{uuid.uuid4().hex[:8]}"
    client.create_bucket(Bucket=bucket)
    return client, bucket


@pytest.fixture
def store(s3):
    return Store(*s3)


@pytest.fixture
def proxy(s3, _s3_endpoint, monkeypatch):
    """Stand between presorted and the bucket of `s3`. The boto3 client goes around it."""
    with closing(Proxy(_s3_endpoint)) as started:
        monkeypatch.setenv("AWS_ENDPOINT_URL", started.url)
        yield started


@pytest.fixture
def mount():
    """Give a function that mounts at a new folder and returns it. It needs root."""
    mounted = []

    def mount_at(folder, *arguments, program="mount"):
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run([program, *arguments, folder], check=True)
        mounted.append(folder)
        return folder

    yield mount_at
    for folder in reversed(mounted):
        subprocess.run(["umount", "--lazy", folder], check=True)


def _serving(server, folder):
    with closing(Service(server, folder)) as started:
        yield started
        for command in started.commands:
            print(command.log)  # shown if the test failed


@pytest.fixture
def service(tmp_path):
    """Start a private embedded server. Tests start the workers they need."""
    yield from _serving(RedisServer(), tmp_path)


@pytest.fixture(params=SERVERS)
def either_service(request, tmp_path):
    """Do as `service` does, once on each kind of server."""
    yield from _serving(RedisServer(request.param), tmp_path)


@pytest.fixture(scope="session")
def _lasting_service(tmp_path_factory):
    with closing(Service(RedisServer(), tmp_path_factory.mktemp("shared"))) as started:
        yield started


@pytest.fixture
def shared_service(_lasting_service, _own_environment):
    """Lend an empty queue and root, with a running worker of two slots that other tests use too.

    A test that harms the worker or the server, reads the log or starts a worker takes `service`.
    """
    if not _lasting_service.commands:
        _lasting_service.worker()
    until(_lasting_service.client.workers)
    yield _lasting_service
    print(_lasting_service.commands[0].log)  # pytest shows it if the test failed.
    _lasting_service.empty()


@pytest.fixture
def machine(tmp_path):
    """Give a service with no server, for commands that bring their own."""
    yield from _serving(None, tmp_path)


@pytest.fixture
def unprivileged():
    """Return a prefix under which a command obeys file permissions, even for root."""
    return ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
