import os
import shutil
import signal
import subprocess
import uuid
from contextlib import closing
from itertools import groupby

import boto3
import pytest
from hypothesis import HealthCheck, settings
from moto.server import ThreadedMotoServer

import presorted
from support.bucket import Store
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
    """A script's background job ignores Ctrl-C, and so would every command that a test starts."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart(session):
    """Compile the kernels once, and not in every test process and worker at the same time."""
    if not hasattr(session.config, "workerinput"):
        for distribution in ("uniform", "normal", "poisson", "integers(0, 2^64, unique=true)"):
            presorted.sample(70_000, distribution=distribution)


def pytest_collection_modifyitems(items):
    """Spread the queue's tests, which mostly wait, between the modules that keep the CPUs busy."""
    waiting = [item for item in items if item.path.parent.name == "queue"]
    others = [item for item in items if item.path.parent.name != "queue"]
    modules = [list(tests) for _, tests in groupby(others, lambda item: item.path)] or [[]]
    items[:] = [
        item
        for index, tests in enumerate(modules)
        for item in waiting[index :: len(modules)] + tests
    ]


def pytest_runtest_setup(item):
    """A test that is slow or needs more than Python runs only if all are asked for, as in CI."""
    if item.get_closest_marker("slow") and not os.environ.get("PRESORTED_TEST_ALL"):
        pytest.skip("it is slow; set PRESORTED_TEST_ALL=1 to run it")
    for need in (need for mark in item.iter_markers("needs") for need in mark.args):
        if not os.environ.get("PRESORTED_TEST_ALL"):
            pytest.skip(f"it needs {need}; set PRESORTED_TEST_ALL=1 to run it")
        if need != "root":
            assert shutil.which(need), f"{need} is not installed"
        elif os.geteuid() != 0:
            pytest.skip("it needs root")


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch, tmp_path_factory):
    """No test may find the developer's broker, service or AWS account."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "CELERY_")) or name == "PRESORTED_BROKER":
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / uuid.uuid4().hex[:8]))


@pytest.fixture(scope="session")
def _s3_endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def s3(_s3_endpoint, _own_environment, monkeypatch):
    """A new bucket on a moto server: (a boto3 client, the bucket's name)."""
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
    """Stands between presorted and the bucket of `s3`. The boto3 client goes around it."""
    with closing(Proxy(_s3_endpoint)) as started:
        monkeypatch.setenv("AWS_ENDPOINT_URL", started.url)
        yield started


@pytest.fixture
def mount():
    """Mounts at a new folder and returns it. For tests that need root."""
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
    """A private embedded server. Tests start the workers they need."""
    yield from _serving(RedisServer(), tmp_path)


@pytest.fixture(params=SERVERS)
def either_service(request, tmp_path):
    """The same, once on each kind of server."""
    yield from _serving(RedisServer(request.param), tmp_path)


@pytest.fixture
def machine(tmp_path):
    """For commands that bring their own server."""
    yield from _serving(None, tmp_path)


@pytest.fixture
def unprivileged():
    """A prefix under which a command obeys file permissions, even for root."""
    return ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
