"""Jobs stay inside the root, Redis is not believed, and passwords stay secret."""

import json
import subprocess
from contextlib import closing
from urllib.parse import quote

import pytest

import presorted
from support.command import cli, refused, until
from support.service import RECOVERY, SERVERS, RedisServer, Service, free_port, holds

PASSWORD = "s3cr3t/p@ss w#rd"
ESCAPES = ["../outside", "a/../../outside", "file:///outside", "s3://bucket/key", "~/outside", ""]


def test_an_output_outside_the_root_is_refused_at_submission(service, tmp_path):
    for out in [*ESCAPES, str(tmp_path / "outside"), ".a.presorted/x", "a\nb"]:
        with pytest.raises(presorted.InputError, match=r"^out "):
            service.client.submit(10, out=out)
    assert service.client.jobs() == []


def test_a_worker_checks_again_what_it_reads_from_redis(service, tmp_path):
    (tmp_path / "outside").mkdir()
    service.root.mkdir()
    (service.root / "link").symlink_to(tmp_path / "outside")
    causes = {service.client.submit(10, out="link/a"): "symbolic link"}
    spec = json.loads(service.server.redis.hget(f"presorted:job:{next(iter(causes)).id}", "spec"))
    edits = [
        ("out", "../outside/a", "under the workers' root"),
        ("out", str(tmp_path / "outside/a"), "under the workers' root"),
        ("seed", "-1", "seed must be"),
        ("format", "99", "newer presorted"),
        ("spec", "{", "damaged"),
        ("spec", json.dumps(spec | {"n": -1}), "n must be 0 or more"),
        ("spec", json.dumps(spec | {"distribution": 'empirical("x.csv")'}), "open no user files"),
        ("spec", json.dumps(spec | {"distribution": "density('open(x)')"}), "unknown function"),
    ]
    for index, (field, value, cause) in enumerate(edits):
        job = service.client.submit(10, out=f"job{index}")
        service.server.redis.hset(f"presorted:job:{job.id}", field, value)
        causes[job] = cause
    worker = service.worker(1)
    for job, cause in causes.items():
        with pytest.raises(presorted.JobError, match=cause):
            job.wait(RECOVERY)
    service.finishes(service.client.submit(10, out="sound"))
    assert not list((tmp_path / "outside").iterdir())
    assert len(service.client.jobs(state="failed")) == len(causes)
    assert "restarting" not in worker.log


@pytest.mark.slow
@pytest.mark.parametrize("kind", SERVERS)
def test_a_password_works_and_shows_up_nowhere(kind, tmp_path):
    encoded = quote(PASSWORD, safe="")
    server = RedisServer(kind, "--requirepass", PASSWORD, password=encoded)
    with closing(Service(server, tmp_path)) as service:
        worker = service.worker(1)
        service.finishes(service.client.submit(10, seed=1, out="a"))
        wrong = cli("list", "--broker", server.url.replace("@", "x@"), code=3).stderr
        assert "invalid username-password" in wrong
        server.kill()
        until(lambda: "waiting for it" in worker.log)
        seen = [
            worker.log,
            wrong,
            cli("list", env=service.env, code=3).stderr,
            repr(service.client),
        ]
        seen += [" ".join(process.cmdline()) for process in worker.processes()]
        seen.append((service.root / "a/part-000000.parquet").read_text("latin-1"))
        assert not [text for text in seen if "s3cr3t" in text]


@pytest.mark.parametrize(
    "url",
    [
        "amqp://:s3cr3t@127.0.0.1:1",
        "redis://:s3cr3t/x@127.0.0.1:1",
        "redis://:s3cr3t@127.0.0.1:port",
        "redis://:s3cr3t@127.0.0.1:1?colour=red",
        "s3cr3t",
    ],
)
def test_a_malformed_broker_url_is_refused_without_being_repeated(url):
    line = refused("list", "--broker", url)
    assert "the broker must be" in line
    assert "s3cr3t" not in line


@pytest.mark.needs("redis-server", "openssl")  # the embedded server has no TLS
def test_rediss_works_and_checks_the_certificate(tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    make = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=presorted-test"
    names = "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), *names, "-keyout", key, "-out", certificate], check=True)
    tls = {"port": port, "cert-file": certificate, "key-file": key, "auth-clients": "no"}
    options = [str(word) for name, value in tls.items() for word in (f"--tls-{name}", value)]
    server = RedisServer("redis-server", "--requirepass", "pw", *options, password="pw")
    server.url = f"rediss://:pw@127.0.0.1:{port}/1?ssl_ca_certs={certificate}"
    with closing(Service(server, tmp_path)) as service:
        service.worker(1)
        service.client.submit(1000, seed=1, rows_per_file=100, out="a").wait(RECOVERY)
        assert holds(service.root / "a", 1000, 1)
        untrusted = cli("list", "--broker", server.url.split("?")[0], code=3)
        assert "certificate verify failed" in untrusted.stderr
