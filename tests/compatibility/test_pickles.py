"""What a release pickled must load and work in every later one.

The files that hold a path are in protocol 3, which has no frames, so the paths could be exchanged
for placeholders, and a test can put its own in their place.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import presorted
from presorted_worker.spec.codec import decode_spec, encode_spec
from support.service import holds
from support.tables import EVENTS, holds_table, read_parts

STORED = Path(__file__).parent
KEYS = {"n": 1000, "distribution": "normal(5, 2)", "seed": 3}
TABLE = EVENTS | {
    "distribution": 'timestamps("2026-01-01", "2026-01-04", daily=[1, 4], tz="Europe/Paris")',
    "partition_by": "day",
}
# The arguments of each job that release 1.2 pickled, and the record that it stored for that job.
JOBS = json.loads((STORED / "pickles-1.2/jobs.json").read_text())
LAYOUT = {"partition_by", "compression", "compact", "rows_per_file", "rows_per_group"}


def pickled_text(text):
    return pickle.BINUNICODE + len(text.encode()).to_bytes(4, "little") + text.encode()


def load(name, replacements=None):
    content = (STORED / f"{name}.pickle").read_bytes()
    for placeholder, text in (replacements or {}).items():
        assert pickled_text(placeholder) in content
        content = content.replace(pickled_text(placeholder), pickled_text(text))
    return pickle.loads(content)


def load_for(service, name):
    url = service.server.url
    return load(name, {"unix:///SOCKET": url, "/SOCKET": url.removeprefix("unix://")})


def spec_of(job):
    return decode_spec(JOBS[job]["record"], JOBS[job]["format"])


@pytest.mark.parametrize("release", ["1.0", "1.1", "1.2"])
def test_a_pickled_dataset_reads_its_rows(release):
    dataset = load(f"pickles-{release}/dataset", {"/DATASET": str(STORED / "format-1/uniform")})
    assert isinstance(dataset, presorted.Dataset)
    assert np.array_equal(dataset.read(), presorted.sample(10, seed=42))


@pytest.mark.parametrize("release", ["1.1", "1.2"])
def test_a_pickled_client_submits_to_its_broker(service, release):
    client = load_for(service, f"pickles-{release}/client")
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

    for name, job in JOBS.items():
        out = Path(load_for(service, f"pickles-1.2/job-{name}").wait(120).path)
        rows = {key: value for key, value in job["arguments"].items() if key not in LAYOUT}
        assert presorted.open(out).spec == spec_of(name)
        assert read_parts(out).equals(presorted.table(**rows).to_arrow())
    assert load_for(service, "pickles-1.2/job-found").wait(120).out == "orders"


@pytest.mark.parametrize("name", [*JOBS, *(f"orders-protocol-{each}" for each in (0, 2, 5))])
def test_a_pickled_spec_is_the_job_that_its_record_holds(name):
    job = name.partition("-")[0]
    spec = load(f"pickles-1.2/spec-{name}")
    assert spec == spec_of(job)
    assert encode_spec(spec) == JOBS[job]["record"]


def test_the_pickled_distribution_and_columns_of_a_spec_are_those_of_its_job():
    spec = spec_of("orders")
    expected = {"distribution": spec.distribution, "with_columns": spec.with_columns}
    assert load("pickles-1.2/spec-parts") == expected


def test_pickled_tables_give_their_rows():
    tables = load("pickles-1.2/tables")
    assert len(tables) == 17
    for distribution, table in tables.items():
        assert isinstance(table, presorted.Table)
        expected = presorted.table(20, distribution=distribution, seed=1)
        assert table.to_arrow().equals(expected.to_arrow())


def test_pickled_statuses_keep_their_fields():
    statuses = load("pickles-1.2/statuses")
    assert statuses["state"] is presorted.State.DONE
    assert isinstance(statuses["job"], presorted.JobStatus)
    assert statuses["job"].to_json().items() >= {"state": "done", "n": 1000, "seed": "3"}.items()
    assert isinstance(statuses["worker"], presorted.WorkerStatus)
    assert (statuses["worker"].level, statuses["worker"].can_build) == (3, True)
    assert isinstance(statuses["schedule"], presorted.ScheduleStatus)
    assert statuses["schedule"].to_json()["between"] == ["{date-1}", "{date}"]
    assert "keep=3" in repr(statuses["schedule"])  # It lacks no field that was added since.


def test_pickled_reports_keep_their_fields():
    reports = load("pickles-1.2/reports")
    assert "n=200" in repr(reports)  # None lacks a field that was added since.
    assert isinstance(reports["info"], presorted.Info)
    assert {type(each) for each in reports["info"].histogram} == {presorted.Bin}
    assert isinstance(reports["verification"], presorted.Verification)
    assert reports["verification"].ok
    assert {type(each) for each in reports["verification"].fit.values()} == {presorted.FitTest}
    (fault,) = reports["faults"].faults
    assert (type(fault), fault.file) == (presorted.Fault, "part-000001.parquet")
    assert isinstance(reports["integral"], presorted.Integral)


def test_pickled_errors_are_caught_as_they_were():
    kinds = {
        presorted.InputError: "InputError UnknownForm NewerFormat Unsamplable OutOfTime NoMass "
        "NoValues",
        presorted.DatasetError: "DatasetError StorageUnavailable RootGone BadPart MissingPart "
        "ForeignPart StagingGone",
        presorted.BrokerError: "BrokerError",
        presorted.JobError: "JobError",
        presorted.WaitTimeout: "WaitTimeout",
    }
    errors = load("pickles-1.2/errors")
    for kind, names in kinds.items():
        assert {name for name in errors if isinstance(errors[name], kind)} == set(names.split())
    assert str(errors["Unsamplable"]) == "the cause"
