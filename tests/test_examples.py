"""Each file in examples/ builds at any scale, and DuckDB finds the relations that it promises."""

from contextlib import closing
from math import ceil
from pathlib import Path

import duckdb
import pytest

from presorted.client import make_addition
from presorted.inputs.jobs.batch import read_batch, read_schedules
from presorted_worker.dataset.build import build
from support.outputs import idle
from support.schedules import at

EXAMPLES = Path(__file__).parents[1] / "examples"
# The first gives one row to the smallest table of most files. The second gives no round counts.
SCALES = pytest.mark.parametrize("scale", [1e-6, 0.012345])


@pytest.fixture
def db(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(duckdb.connect(config={"threads": 1})) as connection:
        yield connection


def built(db, name, scale):
    """Build a file's jobs, and give each a view that is named for the end of its out."""
    for _, request in read_batch(EXAMPLES / name, {}, None, {"scale": str(scale)}):
        build(request, 1, idle)
        files = f"read_parquet('{request.out}/*.parquet', file_row_number=true)"
        db.execute(f'create view "{Path(request.out).name}" as from {files}')


def one(db, query):
    (row,) = db.execute(query).fetchall()
    return row if len(row) > 1 else row[0]


def always(db, condition, rows):
    return one(db, f"select bool_and(coalesce({condition}, false)) from {rows}")


def orders_join_the_shop(db, orders):
    joined = f"{orders} o left join customers c using (customer) left join products using (product)"
    return always(db, "o.country = c.country and total = price * quantity", joined)


@SCALES
def test_the_shop_has_no_orphans(db, scale):
    built(db, "shop.toml", scale)
    customers, products = ceil(1e5 * scale), ceil(1e3 * scale)
    assert one(db, "select count(*), count(distinct email) from customers") == (customers,) * 2
    assert one(db, "select count(*), count(distinct id) from orders") == (10 * customers,) * 2
    assert one(db, "select count(distinct product) from orders") == products
    assert one(db, "select count(distinct customer) from orders") > 0.9 * customers
    assert one(db, "select count(distinct country) from orders") == min(customers, 3)
    assert orders_join_the_shop(db, "orders")


@pytest.mark.parametrize("scale", [1e-6, 0.215])
def test_every_host_is_on_the_grid_keeps_its_tags_and_wanders(db, scale):
    built(db, "metrics.toml", scale)
    hosts = ceil(100 * scale)
    assert one(db, "select count(*), count(distinct (ts, host)) from metrics") == (
        (hosts * 2160,) * 2
    )
    assert one(db, "select count(distinct ts), epoch(max(ts) - min(ts)) from metrics") == (
        2160,
        21590,
    )
    assert one(db, "select count(distinct (host, region, datacenter, os)) from metrics") == hosts
    assert one(db, "select count(distinct region) from metrics") == min(hosts, 3)
    checks = "epoch(ts) % 10 = 0 and datacenter[:-3] = region and cpu between 0 and 100"
    assert always(db, checks, "metrics")
    moves = "(select cpu - lag(cpu) over (partition by host order by ts) as move from metrics)"
    assert one(db, f"select stddev(move) between 0.9 and 1.1 and max(abs(move)) < 6 from {moves}")
    ranges = "(select max(cpu) - min(cpu) as reach from metrics group by host)"
    assert always(db, "reach > 15", ranges)


@pytest.mark.parametrize("scale", [1e-6, 0.215])
def test_each_trade_is_at_the_last_quote_and_prices_wander(db, scale):
    built(db, "ticks.toml", scale)
    assert one(db, "select count(distinct ticker) from trades") == ceil(20 * scale)
    joined = "trades asof left join quotes using (ticker, ts)"
    assert always(db, "price = if(side = 'buy', ask, bid) and bid < ask", joined)
    move = "ln(bid / lag(bid) over (partition by ticker order by ts))"
    assert 2e-4 < one(db, f"select stddev(move) from (select {move} as move from quotes)") < 4e-4
    ranges = "(select max(bid) / min(bid) as reach from quotes group by ticker)"
    assert always(db, "reach > 1.005", ranges)


@SCALES
def test_bids_fall_within_their_auction_and_crowd_into_a_few(db, scale):
    built(db, "auctions.toml", scale)
    auctions = ceil(5e4 * scale)
    assert one(db, "select count(*) from bids") == 15 * auctions
    assert always(db, "reserve > opening_bid and opening_bid > 0", "auctions")
    joined = "bids left join auctions using (auction)"
    assert always(db, "ts between opens and closes and price >= opening_bid", joined)
    earlier = "lag(price, 1, 0) over (partition by auction order by ts)"
    assert always(db, "price >= earlier", f"(select price, {earlier} as earlier from bids)")
    assert one(db, f"select avg((auction <= {ceil(auctions / 10)})::int) from bids") > 0.5


@SCALES
def test_the_ids_to_group_by_have_their_widths_and_cardinalities(db, scale):
    built(db, "group-by.toml", scale)
    rows = ceil(1e6 * scale)
    few, many = min(rows, 100), ceil(rows / 100)
    counts = ", ".join(f"count(distinct id{number})" for number in range(1, 7))
    assert one(db, f'select count(*), {counts} from "group-by"') == (rows, *(few, few, many) * 2)
    assert always(db, "id1 ~ 'id[0-9]{3}' and id3 ~ 'id[0-9]{10}'", '"group-by"')
    assert one(db, 'select count(distinct (id1, id2)) from "group-by"') > rows / 2


@SCALES
def test_clicks_come_in_sessions_that_a_purchase_ends(db, scale):
    built(db, "clickstream.toml", scale)
    assert one(db, "select count(*) from clickstream") == 21 * ceil(5e4 * scale)
    db.execute("""
        create view clicks as select *,
            row_number() over (order by session, ts) as place, row_number() over visit as number,
            count(*) over (partition by session) as length, lag(page) over visit as last_page,
            epoch(ts) - epoch(lag(ts) over visit) as gap
        from clickstream window visit as (partition by session order by ts)""")
    assert always(db, "place = file_row_number + 1 and click = number", "clicks")
    assert always(db, "referrer is not distinct from last_page", "clicks")
    assert always(db, "click = 1 or gap between 1 and 901", "clicks")
    assert always(db, "event != 'buy' or (click = length and click > 2)", "clicks")
    assert always(db, "event != 'buy' or last_page = '/cart'", "clicks")
    assert always(db, "(amount is not null) = (page = '/buy')", "clicks")
    for id, attribute in (("session", '"user"'), ('"user"', "device")):
        pairs = f"count(distinct ({id}, {attribute}))"
        assert one(db, f"select count(distinct {id}) = {pairs} from clickstream")
    sessions, buys = one(db, "select count(distinct session), count(amount) from clickstream")
    assert abs(buys - 0.194 * sessions) < 2 * sessions**0.5  # 97% have three clicks or more.
    assert always(db, "click > 1 or event = 'view'", "clicks")
    if sessions > 1000:
        reached = "select count(distinct session) from clicks where {}"
        assert one(db, reached.format("length = 1")) < 0.02 * sessions
        assert one(db, reached.format("event = 'cart'")) / sessions == pytest.approx(0.4, abs=0.05)
        assert 15 < one(db, "select median(gap) from clicks") < 60


@SCALES
def test_the_balances_of_the_ledger_add_up(db, scale):
    built(db, "ledger.toml", scale)
    assert one(db, "select count(*) from ledger") == 20 * ceil(5e4 * scale)
    db.execute("""
        create view entries as select *,
            row_number() over (order by account, ts) as place, row_number() over so_far as number,
            first(opening) over so_far + sum(amount) over so_far as added,
            arg_max(balance, ts) over (partition by account) as last_balance
        from ledger window so_far as (partition by account order by ts)""")
    assert always(db, "place = file_row_number + 1 and entry = number", "entries")
    assert always(db, "balance = added and closing = last_balance", "entries")


@SCALES
def test_the_nightly_orders_go_on_from_night_to_night_and_join_the_shop(db, scale):
    built(db, "shop.toml", scale)
    file, settings = EXAMPLES / "nightly-orders.toml", {"scale": str(scale)}
    ((_, added),) = read_schedules(file, make_addition, {}, None, settings)
    for day in range(2, 9):
        build(added.schedule.run(at(f"2026-01-0{day}T02:30")).request, 1, idle)
    db.execute("create view nights as from 'shop/nightly-orders/*/*.parquet'")
    rows, ids, last = one(db, "select count(*), count(distinct id), max(id) from nights")
    assert rows == ids == last
    mean = 7 * ceil(ceil(1e5 * scale) / 3)
    assert abs(rows - mean) < 4 * mean**0.5
    assert always(db, "epoch(date) <= epoch(ts) and epoch(ts) < epoch(date + 1)", "nights")
    assert one(db, "select avg((isodow(date) > 5)::int) from nights") < 0.1 + 1 / rows
    assert orders_join_the_shop(db, "nights")
