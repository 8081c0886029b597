"""However a broker's URL is written, clients and Celery reach one database as one user."""

from contextlib import closing

import pytest

import presorted
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.celery_app import create_app
from support.service import RECOVERY, RedisServer, Service, free_port, holds


@pytest.fixture(scope="module")
def server():
    """The embedded server, on a loopback port too. Only `default` lacks presorted's rights."""
    port = free_port()
    with closing(RedisServer("embedded", "--bind", "127.0.0.1", "--port", str(port))) as server:
        server.host, server.socket = f"127.0.0.1:{port}", server.folder / "s"
        for user, password in ("ann", "nopass"), ("b@b", ">p:w/%"):
            server.redis.execute_command("ACL", "SETUSER", user, "on", password, "~*", "+@all")
        server.redis.execute_command("ACL", "SETUSER", "default", "resetkeys")
        yield server


@pytest.mark.parametrize(
    ("url", "user", "database"),
    [
        ("redis://{host}", "default", 0),
        ("redis://:@{host}/", "default", 0),
        ("redis://default@{host}/1", "default", 1),
        ("redis://ann@{host}", "ann", 0),
        ("redis://ann:@{host}/2", "ann", 2),
        (" REDIS://ann@{host}?db=3\n", "ann", 3),
        ("redis://{host}/4?username=ann", "ann", 4),
        ("redis://b%40b:p%3Aw%2F%25@{host}/5", "b@b", 5),
        ("redis://b%40b@{host}?password=p%3Aw%2F%25", "b@b", 0),
        ("unix://ann@{socket}", "ann", 0),
        ("unix://{socket}?username=ann&db=6", "ann", 6),
        ("Redis+Socket://b%40b:p%3Aw%2F%25@{socket}?db=7", "b@b", 7),
    ],
)
def test_a_client_and_celery_log_in_alike(server, url, user, database):
    broker = Broker(url.format(host=server.host, socket=server.socket))
    with broker.connect() as client, create_app(broker).connection_for_read() as celery:
        for connection in client, celery.default_channel.client:
            info = connection.client_info()
            assert (info["user"], info["db"]) == (user, database)


def test_a_scheme_in_capitals_still_asks_for_tls_and_an_ipv6_host_keeps_its_brackets():
    broker = Broker("REDISS://ann@[::1]")
    assert str(broker) == "rediss://[::1]:6379/0"
    assert broker.celery_settings()["broker_use_ssl"] == {"ssl_cert_reqs": "required"}


@pytest.mark.slow
def test_a_worker_whose_user_has_no_password_builds_a_job(server, tmp_path):
    url = f"redis://ann@{server.host}"
    with closing(Service(None, tmp_path)) as service:
        service.worker(1, env={"PRESORTED_BROKER": url})
        presorted.Client(url).submit(1000, seed=1, rows_per_file=100, out="a").wait(RECOVERY)
        assert holds(service.root / "a", 1000, 1)
