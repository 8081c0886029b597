"""The status page, in a real browser."""

import re
import time
from contextlib import closing

import pytest

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.monitoring import page
from presorted_worker.queue.states import Outcome
from presorted_worker.queue.store import Store
from support.browser import Browser
from support.command import until
from support.monitoring import fill, monitor
from support.schedules import fall_due
from support.service import ENDLESS

MARKUP = "<img src=x onerror=\"document.title='run'\"></td><script>document.title='run'</script>"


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
        assert "Nothing to build" in browser.text("#in-progress")
        assert browser.evaluate("window.first = document.title") == "Healthy · presorted"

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
        assert "does not answer" not in browser.text()
        port.command.kill()
        shows("This worker does not answer.*In progress")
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
