"""What a release pickled must load and work in every later one.

The files that hold a path are in protocol 3, which has no frames, so the paths could be exchanged
for placeholders, and a test can put its own in their place.
"""

import copy
import io
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import presorted
import presorted_worker
from presorted_worker import pickles
from presorted_worker.spec.codec import decode_spec, encode_spec
from support.schedules import work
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


class AfterEveryMove(pickle.Unpickler):
    """An unpickler that finds none of our classes where a release had it."""

    def find_class(self, module, name):
        if module.startswith("presorted"):
            return pickles.stand_in(module, name)
        return super().find_class(module, name)


def names_in(content):
    """Return the module and the name of each of our classes and functions that a pickle names."""
    names = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("presorted"):
                names.add((module, name))
            return super().find_class(module, name)

    Listing(io.BytesIO(content)).load()
    return names


@pytest.fixture(params=[pickle.Unpickler, AfterEveryMove])
def load(request):
    def load(name, replacements=None):
        return request.param(io.BytesIO(stored(name, replacements))).load()

    return load


def stored(name, replacements=None):
    content = (STORED / f"{name}.pickle").read_bytes()
    for placeholder, text in (replacements or {}).items():
        assert pickled_text(placeholder) in content
        content = content.replace(pickled_text(placeholder), pickled_text(text))
    return content


def socket_of(service):
    url = service.server.url
    return {"unix:///SOCKET": url, "/SOCKET": url.removeprefix("unix://")}


def load_for(service, name):
    return pickle.loads(stored(name, socket_of(service)))


def load_1_3(name, replacements=None):
    """Load a pickle of release 1.3, which names nothing that may move."""
    return pickle.loads(stored(f"pickles-1.3/{name}", replacements))


def spec_of(job):
    return decode_spec(JOBS[job]["record"], JOBS[job]["format"])


@pytest.mark.parametrize("release", ["1.0", "1.1", "1.2"])
def test_a_pickled_dataset_reads_its_rows(load, release):
    dataset = load(f"pickles-{release}/dataset", {"/DATASET": str(STORED / "format-1/uniform")})
    assert isinstance(dataset, presorted.Dataset)
    assert np.array_equal(dataset.read(), presorted.sample(10, seed=42))


@pytest.mark.parametrize("release", ["1.1", "1.2"])
def test_a_pickled_client_submits_to_its_broker(service, load, release):
    client = load(f"pickles-{release}/client", socket_of(service))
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
def test_a_pickled_spec_is_the_job_that_its_record_holds(load, name):
    job = name.partition("-")[0]
    spec = load(f"pickles-1.2/spec-{name}")
    assert spec == spec_of(job)
    assert encode_spec(spec) == JOBS[job]["record"]


def test_the_pickled_distribution_and_columns_of_a_spec_are_those_of_its_job(load):
    spec = spec_of("orders")
    expected = {"distribution": spec.distribution, "with_columns": spec.with_columns}
    assert load("pickles-1.2/spec-parts") == expected


def test_pickled_tables_give_their_rows(load):
    tables = load("pickles-1.2/tables")
    assert len(tables) == 17
    for distribution, table in tables.items():
        assert isinstance(table, presorted.Table)
        expected = presorted.table(20, distribution=distribution, seed=1)
        assert table.to_arrow().equals(expected.to_arrow())


def test_pickles_of_format_4_keep_their_lists_and_their_times_with_no_zone():
    rows = load_1_3("table").to_arrow().to_pydict()
    expected = json.loads((STORED / "pickles-1.3/table.json").read_text())
    assert json.loads(json.dumps(rows, default=str)) == expected

    trips = presorted.open(STORED / "format-4/trips")
    assert load_1_3("spec") == trips.spec
    dataset = load_1_3("dataset", {"/DATASET": str(STORED / "format-4/trips")})
    assert dataset.to_arrow().equals(trips.to_arrow())

    statuses, reports = load_1_3("statuses"), load_1_3("reports")
    assert statuses["job"].to_json().items() >= {"state": "queued", "n": 20}.items()
    assert statuses["schedule"].to_json().items() >= {"naive_times": True, "keep": 3}.items()
    assert reports["info"].n == 20
    assert reports["verification"].ok


@pytest.mark.slow
def test_a_pickled_job_of_format_4_is_submitted_again_and_built(service):
    socket = {"unix:///SOCKET": service.server.url}
    job = load_1_3("job", socket)
    with pytest.raises(presorted.WaitTimeout):
        job.wait(0)
    assert [each.id for each in load_1_3("client", socket).jobs()] == [job.id]
    work(service)
    assert read_parts(Path(job.wait(5).path)).equals(load_1_3("table").to_arrow())


def test_pickled_statuses_keep_their_fields(load):
    statuses = load("pickles-1.2/statuses")
    assert statuses["state"] is presorted.State.DONE
    assert isinstance(statuses["job"], presorted.JobStatus)
    assert statuses["job"].to_json().items() >= {"state": "done", "n": 1000, "seed": "3"}.items()
    assert isinstance(statuses["worker"], presorted.WorkerStatus)
    assert (statuses["worker"].level, statuses["worker"].can_build) == (3, True)
    assert isinstance(statuses["schedule"], presorted.ScheduleStatus)
    assert statuses["schedule"].to_json()["between"] == ["{date-1}", "{date}"]
    assert "keep=3" in repr(statuses["schedule"])  # It lacks no field that was added since.


def test_pickled_reports_keep_their_fields(load):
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


def test_pickled_errors_are_caught_as_they_were(load):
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


@pytest.mark.parametrize("name", JOBS)
def test_a_pickled_job_holds_its_request(load, name):
    request = load(f"pickles-1.2/job-{name}")._submission.request
    assert (request.spec, request.out, request.overwrite) == (spec_of(name), name, False)


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_a_spec_that_an_earlier_release_pickled_gains_the_later_options(load, release):
    spec = load(f"pickles-{release}/spec")
    assert spec == presorted.open(STORED / "format-1/uniform").spec
    assert spec.terms == {}


def test_what_a_release_worked_out_from_a_spec_is_not_trusted(load):
    # Only the types in the cached terms have this name; the expression has it inside its text.
    spec = load("pickles-1.2/spec-orders", {"decimal": "damaged"})
    types = [term.type for term in spec.terms.values()]
    assert types == [term.type for term in spec_of("orders").terms.values()]


def test_the_names_that_are_kept_are_those_in_the_stored_pickles():
    used = set()
    for file in STORED.glob("pickles-1.[0-2]/*.pickle"):
        dataset = pickled_text(str(STORED / "format-1/uniform"))
        used |= names_in(file.read_bytes().replace(pickled_text("/DATASET"), dataset))
    kept = {(module, name) for module, names in pickles._RELEASED.items() for name in names.split()}
    assert used == kept


def test_new_pickles_name_only_the_package_and_one_function(load):
    old = [load(f"pickles-1.2/{name}") for name in ("client", "statuses", "reports", "errors")]
    jobs = [load(f"pickles-1.2/job-{name}") for name in JOBS]
    specs = [spec_of(name) for name in JOBS]
    parts = [(spec.distribution, spec.with_columns) for spec in specs]
    table = presorted.table(**JOBS["night"]["arguments"])
    dataset = presorted.open(STORED / "format-3/slice")
    content = pickle.dumps((specs, parts, table, jobs, dataset, old))

    names = names_in(content)
    assert {name for name in names if name[0] != "presorted"} == {
        ("presorted_worker.pickles", "restore")
    }
    new_specs, new_parts, new_table, new_jobs, *_ = pickle.loads(content)
    assert (new_specs, new_parts) == (specs, parts)
    assert new_table.to_arrow().equals(table.to_arrow())
    assert [job._submission.request.spec for job in new_jobs] == specs
    assert [job.id for job in new_jobs] == [job.id for job in jobs]


class UsersError(presorted.InputError):
    pass


def test_an_error_of_a_users_own_class_keeps_it():
    error = copy.copy(UsersError("the cause"))
    assert (type(error), str(error)) == (UsersError, "the cause")


def test_old_pickles_load_when_whole_packages_have_moved(tmp_path):
    for package in (presorted, presorted_worker):
        source = Path(package.__file__).parent
        shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("__py*"))
    for old in ("spec", "queue"):
        (tmp_path / "presorted_worker" / old).rename(tmp_path / "presorted_worker" / f"new_{old}")
    for file in tmp_path.rglob("*.py"):
        text = re.sub(r"(presorted_worker\.)(spec|queue)\b", r"\1new_\2", file.read_text("utf-8"))
        file.write_text(text, "utf-8")
    program = (
        "import pickle, sys\n"
        "spec, job, statuses = (pickle.load(open(file, 'rb')) for file in sys.argv[1:])\n"
        "assert job._submission.request.spec == spec\n"
        "print(type(spec).__module__, spec.with_columns[6], statuses['job'].state)"
    )
    names = ("spec-orders", "job-orders", "statuses")
    files = [STORED / f"pickles-1.2/{name}.pickle" for name in names]
    printed = subprocess.check_output(
        [sys.executable, "-c", program, *files], env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    column = spec_of("orders").with_columns[6]
    assert printed.decode() == f"presorted_worker.new_spec.job {column} done\n"
