"""What a release pickled must load and work in every later one.

Release 1.0 could pickle only a `Dataset`. The files are in protocol 3, which has no frames, so
the paths in them could be exchanged for placeholders, and a test can put its own in their place.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import presorted
from support.service import holds
from support.tables import EVENTS, holds_table

STORED = Path(__file__).parent
KEYS = {"n": 1000, "distribution": "normal(5, 2)", "seed": 3}
TABLE = EVENTS | {
    "distribution": 'timestamps("2026-01-01", "2026-01-04", daily=[1, 4], tz="Europe/Paris")',
    "partition_by": "day",
}


def pickled_text(text):
    return pickle.BINUNICODE + len(text.encode()).to_bytes(4, "little") + text.encode()


def load(name, replacements):
    content = (STORED / f"{name}.pickle").read_bytes()
    for placeholder, text in replacements.items():
        assert pickled_text(placeholder) in content
        content = content.replace(pickled_text(placeholder), pickled_text(text))
    return pickle.loads(content)


def load_for(service, name):
    url = service.server.url
    return load(name, {"unix:///SOCKET": url, "/SOCKET": url.removeprefix("unix://")})


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_a_pickled_dataset_reads_its_rows(release):
    dataset = load(f"pickles-{release}/dataset", {"/DATASET": str(STORED / "format-1/uniform")})
    assert isinstance(dataset, presorted.Dataset)
    assert np.array_equal(dataset.read(), presorted.sample(10, seed=42))


def test_a_pickled_client_submits_to_its_broker(service):
    client = load_for(service, "pickles-1.1/client")
    assert isinstance(client, presorted.Client)
    job = client.submit(10, out="new")
    assert [status.id for status in service.client.jobs()] == [job.id]


@pytest.mark.slow
def test_pickled_jobs_are_submitted_again_and_built_when_redis_has_lost_them(service):
    service.worker(1)
    keys, table = (load_for(service, f"pickles-1.1/{name}") for name in ("job", "table-job"))
    assert isinstance(keys, presorted.Job)
    assert keys.wait(120).out == "keys"
    assert holds(service.root / "keys", **KEYS)
    table.wait(120)
    assert holds_table(service.root / "events", TABLE)
    assert pickle.loads(pickle.dumps(table)).status().state == "done"
