"""The tables of one file are built together, or else the user is told which are old."""

import json
import signal

import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root
from support.command import cli, cli_json, quick_cli, until
from support.outputs import Staged, snapshot
from support.staging import stagings

SHOP = """
seed = 1

[define]
orders = 2000
bad_row = -1

[[job]]
out = "shop/customers"
n = 100
with_columns = { age = "integers(18, 90)" }

[[job]]
out = "shop/orders"
n = "orders"
rows_per_file = 1000
with_columns = { share = "1 / (sequence - bad_row)" }

[[job]]
out = "shop/products"
n = 10
"""


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    return tmp_path / "shop.toml"


def put_other_datasets(top, *names):
    for name in names:
        presorted.build(5, seed=99, out=top / "shop" / name)


@pytest.mark.slow
def test_a_rebuild_that_fails_names_the_new_tables_and_the_old(shop, tmp_path):
    put_other_datasets(tmp_path, "customers", "orders")
    rebuild = "run", "--file", shop, "--overwrite"
    errors = cli(*rebuild, "--set", "bad_row=1999", cwd=tmp_path, code=1).stderr
    assert "may not join (new: shop/customers, shop/products; still old: shop/orders)" in errors
    assert pq.read_table(tmp_path / "shop/orders").num_rows == 5
    assert "may not join" not in cli(*rebuild, cwd=tmp_path).stderr
    assert not stagings(tmp_path / "shop")


@pytest.mark.slow
def test_a_rebuild_that_is_interrupted_names_them_too(shop, tmp_path, machine, monkeypatch):
    put_other_datasets(tmp_path, "orders")
    monkeypatch.chdir(tmp_path)
    run = machine.start("run", "--file", shop, "--overwrite", "--set", "orders=1e8")
    until(lambda: len(list(tmp_path.glob("shop/[cp]*/_SUCCESS"))) == 2, 120)
    run.process.send_signal(signal.SIGINT)
    run.process.wait(60)
    assert "(new: shop/customers, shop/products; still old: shop/orders)" in run.log


@pytest.mark.slow
def test_verify_fails_after_an_interrupt_that_comes_before_a_table_is_begun(
    shop, tmp_path, machine, monkeypatch
):
    names = [f"more-{number}" for number in range(40)]
    shop.write_text(SHOP + "".join(f'[[job]]\nout = "shop/{name}"\nn = 9\n' for name in names))
    put_other_datasets(tmp_path, *names)
    monkeypatch.chdir(tmp_path)
    run = machine.start("run", "--file", shop, "--overwrite", "--concurrency", 1)
    until(lambda: (tmp_path / "shop/customers/_SUCCESS").exists(), 120)
    run.process.send_signal(signal.SIGINT)
    run.process.wait(60)
    old = {name for name in names if pq.read_table(tmp_path / "shop" / name).num_rows == 5}
    unfinished = json.loads(cli("verify", "shop", "--json", code=1).stdout)["unfinished"]
    assert old <= set(unfinished)
    cli("run", "--file", shop, "--overwrite")
    assert not stagings(tmp_path / "shop")


@pytest.mark.needs("root")
@pytest.mark.parametrize("queued", [False, True])
def test_room_is_checked_for_all_tables_before_any_is_replaced(tmp_path, mount, service, queued):
    disk = mount(tmp_path / "disk", "-t", "tmpfs", "-o", "size=20m", "tmpfs")
    put_other_datasets(disk, "small")
    jobs = tmp_path / "jobs.csv"
    jobs.write_text("n,out\n10,shop/small\n1.5e6,shop/first\n1.5e6,shop/second\n")
    if queued:
        service.worker(1, root=disk)
    before = snapshot(disk)
    options = {"cwd": disk, "env": service.env if queued else None, "code": 2}
    refusal = cli("run", "--file", jobs, "--seed", 1, "--overwrite", **options).stderr
    assert "no job was started: the datasets need about 24 MB together" in refusal
    assert snapshot(disk) == before


@pytest.mark.slow
def test_no_job_is_queued_if_an_output_is_seen_to_hold_another(shop, shared_service):
    service = shared_service
    put_other_datasets(service.root, "customers", "orders")
    lines = quick_cli("submit", "--file", shop, env=service.env, code=2).stderr.splitlines()
    assert lines[0] == "presorted: no job was queued:"
    assert ["give --overwrite" in line for line in lines[1:]] == [True, True]
    assert service.client.jobs() == []
    for more in (["--overwrite"], []):
        jobs = cli_json("submit", "--file", shop, "--wait", *more, env=service.env)
        assert [job["state"] for job in jobs] == ["done"] * 3


@pytest.mark.slow
def test_where_only_a_worker_can_tell_the_failure_says_that_tables_may_not_join(shop, service):
    put_other_datasets(service.root, "orders")
    waiting = service.start("submit", "--file", shop, "--wait")
    until(lambda: len(service.client.jobs()) == 3)
    service.worker(1)
    assert waiting.process.wait(120) == 1
    assert "(new: shop/customers, shop/products; old or absent: shop/orders)" in waiting.log
    (failed,) = json.loads(cli("list", "--state", "failed", "--json", env=service.env).stdout)
    assert failed["error"].endswith("the tables of its file may not join")


@pytest.mark.slow
@pytest.mark.parametrize("under_root", [False, True])
@pytest.mark.parametrize("in_bucket", [False, True])
def test_verify_on_the_folder_reports_unfinished_jobs(tmp_path, request, under_root, in_bucket):
    top = f"s3://{request.getfixturevalue('s3')[1]}/top" if in_bucket else tmp_path
    if under_root:
        make_root(Location.parse(top))
    for name in ("customers", "orders"):
        presorted.build(5, seed=1, out=f"{top}/shop/{name}")
    Staged(f"{top}/elsewhere", parts=[], n=5, seed=2)
    Staged(f"{top}/shop/products", parts=[], n=5, seed=2)
    assert list(cli_json("verify", f"{top}/shop")["unfinished"]) == ["products"]

    rebuild = Staged(f"{top}/shop/orders", n=5, seed=2, overwrite=True)
    printed = quick_cli("verify", f"{top}/shop", code=1).stdout
    assert f"orders: an unfinished job is staged in {rebuild.output.staging().folder}, " in printed
    assert printed.endswith("FAILED: 1 unfinished rebuild\n")
    rebuild.commit()
    assert cli_json("verify", f"{top}/shop")["ok"]
