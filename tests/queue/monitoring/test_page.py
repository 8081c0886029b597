"""The status page, in a real browser."""

import re
import signal
import time
from contextlib import closing

import pytest

from presorted.cli.terminal import Pace
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.job_status import new_id
from presorted_worker.queue.monitoring import page
from presorted_worker.queue.states import Outcome
from presorted_worker.queue.store import Store
from support.browser import Browser
from support.command import in_process, until
from support.monitoring import fill, monitor, request
from support.schedules import fall_due
from support.service import ENDLESS

MARKUP = "<img src=x onerror=\"document.title='run'\"></td><script>document.title='run'</script>"
# The page's clock jumps, as it does for a tab that has slept.
SLEEP = "{const now = Date.now; Date.now = () => now() + %d}"
HAS_GREEN = """[...document.querySelectorAll('main *')].some(each => {
    const [red, green, blue] = getComputedStyle(each).color.match(/\\d+/g).map(Number);
    return green > red + 30 && green > blue + 30;
})"""


def fail(store, out, cause):
    store.jobs.submit([(id := new_id(), request(out))])
    store.leases.finish(store.leases.claim("w", 1, ""), Outcome.FAILED, cause=cause)
    return id


def test_figures_are_short():
    counts = {0: "0", 999_000: "999,000", 999_999: "1 million", 1_254_000_000: "1.25 billion"}
    assert {count: page.amount(count) for count in counts} == counts
    times = {0.2: "under 1 s", 59.9: "59 s", 60: "1 min", 3725: "1 h 2 min", 90_000: "1 d 1 h"}
    assert {seconds: page.duration(seconds) for seconds in times} == times


@pytest.mark.needs("chromium")
def test_the_page_follows_the_queue_by_itself_and_says_when_it_cannot(service, tmp_path):
    client, store = service.client, Store(Broker(service.server.url))
    port = monitor(service)
    with closing(Browser(tmp_path / "chromium")) as browser:

        def shows(pattern, selector="body"):
            return until(lambda: re.search(pattern, browser.text(selector), re.S))

        browser.open(port.url)
        assert browser.text("#in-progress code").startswith("presorted submit -n")
        until(lambda: browser.evaluate("window.first = document.title") == "Healthy · presorted")

        client.submit(10, out="long-" * 40)
        store.leases.finish(store.leases.claim("w", 1, ""), Outcome.FAILED, cause=MARKUP)
        client.add_schedule("nightly", 10, cron="30 2 1 1 *", out="keys/{date}")
        job = client.submit(**ENDLESS, out="endless")
        shows(f"endless.*{job.id}.*no live worker has a slot.*queued", "#in-progress")
        shows("Needs attention.*no worker can take 1 waiting job", ".verdict")
        shows(r"nightly.*30 2 1 1 \*.*never.*in \d", "#schedules")
        assert MARKUP in browser.text("#failed")
        assert browser.evaluate("document.querySelectorAll('main img, main script').length") == 0

        builder = service.worker(1)
        shows(r"running.*\d+% of 10 billion rows.*rows/s.* left", "#in-progress")
        assert browser.evaluate("document.querySelector('#in-progress progress').position") > 0
        shows("1 of 1 busy", "#workers")
        builder.kill()
        for width in (1280, 780, 340):
            browser.resize(width)
            assert browser.evaluate("document.documentElement.scrollWidth") == width

        service.server.redis.flushall()
        fill(store, 500)
        shows(r"Running\s+100\b.*Queued\s+100\b.*Done\s+100\b.*Failed\s+100\b", ".tiles")
        shows("180 more: presorted list", "#in-progress")
        assert browser.evaluate("document.querySelectorAll('tbody tr').length") <= 42
        assert (set(browser.requests) - {"data:,"}, browser.errors) == ({port.url}, [])

        service.server.kill()
        shows("Redis is down.*cannot use Redis")
        service.server.start()
        shows("In progress")
        until(lambda: "These figures are" not in browser.text())
        port.command.kill()
        shows(r"These figures are \d+ s old.*In progress")
        assert browser.evaluate("window.first"), "the page was loaded again"


@pytest.mark.needs("chromium")
def test_missing_runs_show_until_they_are_dismissed(service, tmp_path):
    client, port = service.client, monitor(service)
    client.add_schedule("nightly", 10, cron="@daily", out="keys/{date}")
    ahead = client.add_schedule("ahead", 10, cron="@yearly", out="ahead/{date}")
    client.run_schedule("ahead", at=ahead.next_run)
    with closing(Browser(tmp_path / "chromium")) as browser:

        def shows(pattern, selector):
            return until(lambda: re.search(pattern, browser.text(selector), re.S))

        browser.open(port.url)
        fall_due(service, "nightly", (time.time() // 86_400 - 3) * 86_400)
        shows("Needs attention.*schedule nightly is missing 3 runs", ".verdict")
        shows("nightly.*--missing.*incomplete.*3 missing.*ahead of its time, queued", "#schedules")
        browser.resize(340)
        assert browser.evaluate("document.documentElement.scrollWidth") == 340
        client.dismiss_schedule("nightly")
        until(lambda: "missing" not in browser.text(".verdict") + browser.text("#schedules"))
        assert browser.errors == []


@pytest.mark.needs("chromium")
def test_the_page_updates_around_the_reader_and_never_passes_old_figures_as_fresh(
    service, tmp_path
):
    client, store, port = service.client, Store(Broker(service.server.url)), monitor(service)
    cause = f"cannot write {'deep/' * 300}: {MARKUP}; run `presorted cancel {MARKUP}`"
    long_out = "/".join(["folder-" * 10] * 3)
    client.add_schedule("nightly", 10, cron="@daily", out=long_out + "/{date}")
    fail(store, long_out, cause)
    with closing(Browser(tmp_path / "chromium")) as browser:
        run = browser.evaluate

        def after_refresh(condition):
            run(SLEEP % 2000)  # cuts the pause short
            until(condition, 30)

        def select(selector):
            run(f"getSelection().selectAllChildren(document.querySelector('{selector}'))")
            return run("String(getSelection())")

        browser.resize(340)
        browser.open(port.url)
        assert browser.text("#failed .message code") == f"presorted cancel {MARKUP}"
        run("var summary = document.querySelector('summary'); summary.click(); summary.focus()")
        assert browser.text("details p") == cause.replace("`", "")
        clipped = "each => each.clientWidth && each.scrollWidth > each.clientWidth"
        assert not run(f"[...document.querySelectorAll('main *')].some({clipped})")

        # Rows and warnings come above the reader, whose browser may not anchor scrolling itself.
        run("document.body.style.overflowAnchor = 'none'; summary.scrollIntoView()")
        place = run("summary.getBoundingClientRect().top")
        selected = select("details code")
        fail(store, "later", "the disk is full")
        fall_due(service, "nightly", (time.time() // 86_400 - 3) * 86_400)
        after_refresh(lambda: "--missing" in browser.text(".verdict"))
        assert "later" in browser.text("#failed tbody tr")
        assert run("summary.getBoundingClientRect().top") == pytest.approx(place, abs=2)
        assert run("document.activeElement == summary && summary.parentElement.open")
        assert run("String(getSelection())") == selected
        assert not run("document.querySelector('[data-held], main img')")

        # A warning that is being copied stays, marked, but does not hold back the verdict.
        assert select(".verdict code") == "presorted schedule run nightly --missing"
        service.server.redis.flushall()
        after_refresh(lambda: browser.text(".verdict strong") == "Healthy")
        assert run("String(getSelection())") == browser.text("[data-held] code") != ""
        assert run("document.activeElement == summary && !!summary.closest('[data-held]')")
        assert "out of date" in browser.text()
        run("summary.blur()")
        select("main")
        client.submit(10, out="waits")
        after_refresh(lambda: browser.text(".verdict strong") == "Needs attention")
        until(lambda: browser.text(".tiles [data-held]") == "0 parts to build")
        run("getSelection().removeAllRanges()")
        service.server.redis.flushall()
        after_refresh(lambda: browser.text(".verdict strong") == "Healthy")
        until(lambda: run(HAS_GREEN) and "out of date" not in browser.text())
        assert not run("document.querySelector('[data-held]')")

        # The tab wakes to a worker that hangs, and does not wait for an answer to say so.
        port.command.process.send_signal(signal.SIGSTOP)
        try:
            wake = "document.dispatchEvent(new Event('visibilitychange'))"
            shown = run(f"{SLEEP % 600_000}; {wake}; document.body.innerText")
            assert "These figures are 10 min old" in shown
            assert (run(HAS_GREEN), run("document.title")) == (False, "Out of date · presorted")
        finally:
            port.command.process.send_signal(signal.SIGCONT)
        until(lambda: run(HAS_GREEN) and "These figures" not in browser.text())
        assert browser.errors == []


@pytest.mark.slow
def test_a_slice_has_no_count_until_it_starts_and_a_finished_job_has_a_path(service, capsys):
    port, days = monitor(service), ("{date-1}", "{date}")
    century = 'timestamps("2020-01-01", "2120-01-01")'
    client = service.client
    client.add_schedule(
        "days", 10**6, cron="@yearly", distribution=century, between=days, out="{date}"
    )
    client.run_schedule("days", at="2025-01-01T00:00:00Z")
    (job,) = client.jobs()
    broker = "--broker", service.server.url
    assert "rows not yet counted" in port.get("/").text
    assert "not yet counted" in in_process(capsys, "status", job.id, *broker).out
    assert re.search("queued +- +- ", in_process(capsys, "list", *broker).out)
    service.worker(1)
    client.job(job.id).wait()
    assert f">{service.root / '2025-01-01'}</code>" in port.get("/").text


def test_the_pace_of_a_job_leaves_out_outages_and_waits(service):
    store, redis = Store(Broker(service.server.url)), service.server.redis
    store.jobs.submit([(id := new_id(), request("paced", n=1000))])
    prepared = {"seed": "1", "n": "1000", "parts": 100, "path": "", "storage": ""}
    store.leases.finish(store.leases.claim("w", 1, ""), Outcome.PREPARED, **prepared)

    def let_pass(seconds):
        redis.hincrbyfloat(f"presorted:job:{id}", "paced", -seconds)
        for lease in redis.keys("presorted:lease:*"):
            redis.hincrbyfloat(lease, "heard", -seconds)

    def pace():
        return store.census.take(1).paces[id]

    step = store.leases.claim("w", 1, "")
    assert pace() == 0
    let_pass(1)
    store.leases.renew(step, 4)
    first = pace()
    assert 1 < first <= 4

    let_pass(600)  # an outage, in which the worker went on
    assert pace() == 0
    store.leases.renew(step, 8)
    store.leases.renew(step, 8)
    assert pace() == first
    let_pass(1)  # the storage hangs
    store.leases.renew(step, 8, advanced=False)
    store.leases.finish(step, Outcome.RETURNED)
    let_pass(1)  # other jobs have the slots
    step = store.leases.claim("w", 1, "")
    assert pace() == first

    store.leases.finish(step, Outcome.BUILT, rows="10")
    assert pace() > first


@pytest.mark.parametrize("seconds", [0.5, 20])
def test_the_pace_of_a_progress_bar_leaves_out_outages_and_lost_rows(seconds):
    pace = Pace()
    assert pace.rate() == 0
    polls = [
        (100, 0),
        (100, 0.5),
        (200, 1),
        (200, 300),
        (300, 600),
        (400, 601),
        (0, 602),
        (100, 603),
    ]
    for done, steps in polls:
        pace.note(done, steps * seconds)
    assert pace.rate() == 100 / seconds
