"""A job that is like a real table is an ordinary one, and holds only what the user leaves in."""

import json

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import presorted
from presorted import InputError
from presorted.inputs.data.real_rows import RowSource
from presorted.inputs.jobs.batch import read_batch
from presorted.job_arguments import make_request
from presorted_worker.dataset.staging.admission import prepare
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.location import Location
from support.command import quick_cli, refused
from support.outputs import listing
from support.real_tables import like, times, trips
from support.staging import staged_files

PEOPLE = {
    "age": [30.5, 41.5, 52.5],
    "a": [1, 2, 3],
    "email": ["secret1@x.org", "secret2@x.org", "secret3@x.org"],
    "b": [10, 20, 30],
}


def spec_of(source, **job):
    return make_request(n=1000, out="x", seed=1, like=source, **job).spec


@pytest.fixture
def file(tmp_path):
    pyarrow.csv.write_csv(trips(200), path := tmp_path / "trips.csv")
    return path


def test_the_same_rows_give_the_same_job_in_any_format_and_order(file, tmp_path):
    real = trips(200)
    pq.write_table(real, tmp_path / "trips.parquet")
    shuffled = real.take(np.random.default_rng(1).permutation(200))
    sources = [
        tmp_path / "trips.parquet",
        real,
        pl.from_arrow(real),
        shuffled,
        f'empirical("{file}")',
    ]
    assert all(spec_of(each) == spec_of(file) for each in sources)
    ties = pa.table({"x": [1, 1, 1, 2], "y": [*"abcd"]})
    assert spec_of(ties) == spec_of(ties.take([3, 2, 0, 1]))


def test_each_given_column_sees_the_file_or_an_earlier_given_one():
    given = {"old": "b", "b": "b + a", "twice": "2 * b", "a": "twice + a", "email": "hidden(null)"}
    made = like(PEOPLE, with_columns=given)
    assert made.column_names == ["age", "a", "b", "old", "twice"]
    rows = {tuple(row.values())[1:] for row in made.to_pylist()}
    assert rows == {(23 * a, 11 * a, 10 * a, 22 * a) for a in (1, 2, 3)}
    text = str(spec_of(pa.table(PEOPLE), with_columns=given).with_columns)
    assert text.count("[10, 20, 30]") == 1


@pytest.mark.parametrize(
    "given",
    [
        {"email": "hidden(null)"},
        {"email": "hidden(email)"},
        {"email": 'format("u{a}")', "again": "email"},
        {"unused": "hidden(email)", "email": "uuid"},
    ],
)
def test_a_column_that_nothing_uses_has_no_effect(given):
    other = PEOPLE | {"email": [[1], [2], None]}
    assert spec_of(pa.table(PEOPLE), with_columns=given) == spec_of(
        pa.table(other), with_columns=given
    )


def test_it_says_what_is_no_plain_copy(notes):
    real = PEOPLE | {
        "age": pa.array([30, None, 52], pa.int32()),
        "tags": [[1], [2], []],
        "c": [1, 1, 1],
    }
    like(real, with_columns={"email": "upper(email)", "b": "hidden(null)", "new": "1"})
    lines = [each.partition(": ")[2] for each in notes.messages]
    assert lines.pop(3).startswith("'tags' is left out")
    assert lines == [
        "'age' is the key, drawn afresh; it is int64 in place of int32; "
        "it is the first column of numbers, and --column can name another: 'a', 'c'",
        "'email' is replaced; its real values are in the job, since --with uses them",
        "'b' is dropped",
        "'new' is added",
        "33.3% of its rows lack 'age', so the rest may not be typical; "
        "'a' is full in the rest, so try it as --column",
        "the job holds 2 of its 3 rows, and skips 1 with no key",
        "real values are copied into the rows and the footers: this is not anonymisation",
    ]


NAMES = ["e", "normal", "key", 'a "b"', "{x}", "two\nlines", "_row", "_stratum", "1", "it's", "and"]
CELLS = [
    '"',
    "'\"",
    "{a}",
    "}{",
    "x\ny",
    "\\",
    "null",
    "hidden(x)",
    "é\u2028",
    "“a”",
    "{date}",
    None,
]


@pytest.mark.parametrize("key", ["key", "e", 'at "{x}"\n'])
def test_names_and_cells_stay_text(key):
    names = [name for name in NAMES if name != key]
    at = np.datetime64("2026-01-01T00:00:00", "us") + np.arange(len(CELLS)) * 10**9
    made = like({key: at, **dict.fromkeys(names, CELLS), "b\"'": at + 10**6})
    assert made.column_names == [key, *names, "b\"'"]
    assert all(set(made[name].to_pylist()) == set(CELLS) for name in names)


def test_a_name_that_no_column_may_have_is_replaced(notes):
    real = {"x": [1.5], " ": ["a"], "a\ab": ["b"], "a_b": ["c"], "n" * 300: ["d"]}
    assert like(real).column_names == ["x", "column_2", "a_b_2", "a_b", "n" * 190]
    assert r"'a_b_2' is the new name of 'a\x07b'" in notes.text


def test_as_many_rows_are_held_as_fit(notes):
    texts = [f"{n:04}" * 1000 for n in range(400)]
    made = like({"x": np.arange(400) / 7, "text": texts})
    assert 100 < len(made["text"].unique()) < 150
    assert np.median(made["x"]) == pytest.approx(200 / 7, rel=0.15)
    assert "the job holds 14" in notes.text
    with pytest.raises(InputError, match=r"hardly any fit .* 'text'.*hidden\(null\)"):
        like({"x": np.arange(40) / 7, "text": [each * 20 for each in texts[:40]]})


DATED = {"ts": times("2026-01-01T10:00"), "date": ["x"]}


@pytest.mark.parametrize(
    ("real", "job", "message"),
    [
        ({"name": ["a"]}, {}, r"no column of times or numbers.*--column id --distribution"),
        ({"x": [1]}, {"with_columns": {"x": "1"}}, "'x' is the key.*--distribution.*--column"),
        ({"x": [1]}, {"with_columns": {"x": "hidden(null)"}}, "that --with does not drop"),
        ({"x": [1], "E-Mail": ["a"]}, {"with_columns": {"email": "uuid"}}, "'E-Mail' would keep"),
        ({"x": pa.array([], pa.int64())}, {}, "it has no rows"),
        ({"x": [1], "X": [2]}, {}, "2 columns are called"),
        (PEOPLE, {"column": "agee"}, r"did you mean 'age'\?.*--distribution"),
        (PEOPLE, {"column": "email"}, "'email' holds neither times nor numbers"),
        (PEOPLE, {"column": "a", "with_columns": {"a": "1"}}, "'a' is the key.*--distribution"),
        (PEOPLE, {"with_columns": {"emial": "hidden(null)"}}, r"did you mean 'email'\?"),
        (PEOPLE, {"with_columns": {"EMAIL": "uuid"}}, r"did you mean 'email'\?"),
        (PEOPLE, {"with_columns": {"email": "email + 1"}}, r"^column 'email': in email \+ 1: "),
        (PEOPLE, {"with_columns": {"b": "lower(b)", "a": "b"}}, r"^column 'b': in lower\(b\): "),
        (PEOPLE, {"with_columns": {"b": "sorted(normal)", "a": "b"}}, "^column 'b': it is sorted"),
        (PEOPLE, {"with_columns": ["a"]}, "with_columns must be a dict"),
        ({"x": [1], "tags": [[1]]}, {"with_columns": {"y": "tags"}}, "uses 'tags', which is left"),
        ({"x": times("9999-12-31")}, {}, "the key 'x': all its times lie in the year 1 or after"),
        (DATED, {"partition_by": "day"}, "--with 'own_date = date' --with 'date = hidden"),
        ({"date": DATED["ts"]}, {"partition_by": "day"}, "it is the key, so partition by another"),
    ],
)
def test_bad_input_gets_its_cause(real, job, message):
    with pytest.raises(InputError, match=message):
        spec_of(pa.table(real), **job)


def test_the_remedies_work():
    renaming = {"own_date": "date", "date": "hidden(null)"}
    assert spec_of(pa.table(DATED), partition_by="day", with_columns=renaming)
    for real in ({"name": ["a"]}, {"id": ["x"], "name": ["a"]}):
        made = like(real, 2, column="id", distribution="sequence(1)")
        assert made.to_pydict() == {"id": [1, 2], "name": ["a", "a"]}


def test_an_error_shows_how_to_give_an_option_for_reading(tmp_path):
    (path := tmp_path / "days.csv").write_text("day,x\n01/02/2026,1\n")
    assert f"""--like 'empirical("{path}", dates="dmy")'""" in refused(
        "sample", "-n", 1, "--like", path
    )
    printed = quick_cli("sample", "-n", 1, "--like", f'empirical("{path}", dates="dmy")').stdout
    assert "2026-02-01T00:00:00" in printed


@pytest.mark.parametrize(("text", "cause"), [("", "it is empty"), ("a,b\n", "it has no rows")])
def test_a_file_with_no_rows_is_refused(tmp_path, text, cause):
    (path := tmp_path / "empty.csv").write_text(text)
    assert refused("sample", "-n", 1, "--like", path).count(f"empty.csv: {cause}") == 1


@pytest.mark.slow
def test_a_file_of_jobs_reads_its_table_once_and_may_use_definitions(file, notes, monkeypatch):
    passes = []
    read = RowSource.read
    monkeypatch.setattr(RowSource, "read", lambda *given: passes.append(1) or read(*given))
    job = '[[job]]\nout = "{}"\nn = 1000\nseed = 1\nlike = "trips.csv"\nwith_columns.tip = "more"\n'
    text = '[define]\nrate = 2\nmore = "tip * rate"\n' + job.format("a") + job.format("b")
    (path := file.with_name("jobs.toml")).write_text(text)
    specs = [request.spec for _, request in read_batch(path, {})]
    assert (len(passes), notes.text.count("not anonymisation")) == (1, 1)
    assert specs == [spec_of(file, with_columns={"tip": "tip * 2"})] * 2
    path.write_text(text.replace('"more"', '"tipp"', 1))
    with pytest.raises(InputError, match=r"^[^\n]*line 4: column 'tip': [^\n]*'tip'\?$"):
        read_batch(path, {})


@pytest.mark.slow
def test_it_resumes_verifies_and_slices(file, tmp_path):
    out = tmp_path / "out"
    request = make_request(n=5000, like=file, out=str(out), partition_by="day")
    output = Output(Location.parse(out))
    output.stage_part(prepare(output, request).spec, 0, lambda _rows: None)
    (staged,) = staged_files(tmp_path)
    inode = staged.stat().st_ino
    dataset = presorted.build(5000, like=file, out=out, partition_by="day")
    assert min(out.rglob("*.parquet")).stat().st_ino == inode
    assert presorted.verify(dataset, regenerate=True).ok
    before = listing(out)
    quick_cli("run", "--like", file, "-n", 5000, "--out", out, "--partition-by", "day")
    assert listing(out) == before
    part = presorted.table(5000, like=file, seed=request.spec.seed, ranks=(1234, 2000))
    assert part.to_arrow().equals(dataset.to_arrow()[1234:2000])


def hashes(redis):
    return {key: redis.hgetall(key) for key in redis.scan_iter() if redis.type(key) == "hash"}


@pytest.mark.slow
def test_it_grows_nightly_and_withheld_values_are_nowhere(service, tmp_path):
    emails = [f"secret{n}@x.org" for n in range(200)]
    real = trips(200).append_column("email", [emails]).append_column("pin", [emails])
    pyarrow.csv.write_csv(
        real.append_column("note", [["public"] * 200]), file := tmp_path / "t.csv"
    )
    job = "--like", file, "--with", 'email = format("u{id}")', "--with", "pin = hidden(null)"
    job += "--broker", service.server.url
    nightly = "--cron", "30 2 * * *", "--between", "{date-1}", "{date}", "--out", "t/date={date-1}"
    nightly += "-n", "100/day", "--distribution", 'timestamps("2026-01-01", "2036-01-01")'
    printed = [quick_cli("schedule", "add", "s", *job, *nightly)]
    redis = service.server.redis
    before = hashes(redis)
    printed.append(quick_cli("schedule", "add", "s", *job, *nightly, "--replace"))
    assert hashes(redis) == before
    assert (printed[1].stdout, printed[1].stderr) == (printed[0].stdout, printed[0].stderr)
    assert all(line.startswith(f"{file}: ") for line in printed[0].stderr.splitlines())
    printed.append(quick_cli("submit", *job, "-n", 100, "--out", "once"))
    file.unlink()
    worker = service.worker(1)
    for run in service.client.run_schedule("s", start="2026-02-01", end="2026-02-04"):
        run.wait(120)
    ids = np.sort(pq.read_table(service.root / "t")["id"].to_numpy())
    assert len(ids) > 200 and (np.diff(ids) == 1).all()
    assert not service.client.schedules()[0].seams
    records = list(hashes(redis).values())
    records += [redis.get(key) for key in redis.scan_iter() if redis.type(key) == "string"]
    stored = b"".join(path.read_bytes() for path in service.root.rglob("*") if path.is_file())
    for text in (json.dumps(records), stored.decode("latin-1")):
        assert "public" in text and "secret" not in text
    assert "secret" not in worker.log + "".join(each.stdout + each.stderr for each in printed)


def test_a_dropped_column_cannot_be_used():
    real = {"x": [1.5, 2.5], "mail": ["A", "B"]}
    columns = {"mail": "hidden(null)", "contact": "lower(mail)"}
    with pytest.raises(presorted.InputError, match="'mail', which is dropped before it"):
        like(real, with_columns=columns)
    made = like(real, with_columns=dict(reversed(columns.items())))
    assert set(made["contact"].to_pylist()) == {"a", "b"}
