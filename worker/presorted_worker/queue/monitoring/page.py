"""MERGED

MERGED FROM:

This module writes numbers and times short enough for a glance.

This module builds HTML as a tree of elements, so that text can never become markup.

This module renders the status page. The page's script only fetches it again.
"""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.job_status import JobStatus, WorkerStatus
from presorted_worker.queue.monitoring.snapshot import Snapshot
from presorted_worker.queue.schedules.status import ScheduleStatus
from presorted_worker.queue.states import State
from presorted_worker.queue.store.census import Census
from presorted_worker.spec.errors import plural
from presorted_worker.spec.times import format_seconds

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


def amount(count: float) -> str:
    """Write a count as 950, 12,000 or 1.25 billion."""
    for word, size in (("trillion", 1e12), ("billion", 1e9), ("million", 1e6)):
        if count >= size * 0.9995:
            return f"{float(f'{count / size:.3g}'):,g} {word}"
    return f"{count:,.0f}"


def duration(seconds: float) -> str:
    """Write a duration in its two largest units, such as 3 h 20 min."""
    for (unit, size), (next_unit, next_size) in pairwise(_UNITS):
        if seconds >= size:
            whole, rest = divmod(int(seconds), size)
            more = f" {rest // next_size} {next_unit}" if rest >= next_size else ""
            return f"{whole} {unit}{more}"
    return f"{int(seconds)} s" if seconds >= 1 else "under 1 s"


def seconds_since(time: str, now: float) -> float:
    return now - datetime.fromisoformat(time).timestamp()


def relative(time: str, now: float) -> str:
    """Write a time as "5 min ago" or "in 3 h"."""
    past = seconds_since(time, now)
    if abs(past) < 2:
        return "just now"
    return f"{duration(past)} ago" if past > 0 else f"in {duration(-past)}"


Content = Element | str | None  # None is left out


def tag(name: str, /, *content: Content, **attributes: str) -> Element:
    """Make an element.

    `name` may end in classes, as "p.note" does. An attribute's underscores become hyphens.
    """
    name, *classes = name.split(".")
    element = Element(name, {key.replace("_", "-"): value for key, value in attributes.items()})
    if classes:
        element.set("class", " ".join(classes))
    for each in content:
        if isinstance(each, Element):
            element.append(each)
        elif each and len(element):
            element[-1].tail = (element[-1].tail or "") + each
        elif each:
            element.text = (element.text or "") + each
    return element


def table(rows: Sequence[Mapping[str, Sequence[Content]]]) -> Element:
    """Make a table of rows that map headings to cells. Narrow screens show each cell's heading."""
    headings = tag("tr", *(tag("th", heading, scope="col") for heading in rows[0]))
    body = (
        tag("tr", *(tag("td", *cell, data_heading=heading) for heading, cell in row.items()))
        for row in rows
    )
    return tag("table", tag("thead", headings), tag("tbody", *body))


LISTED = 10  # jobs of each state, and problems
_MOST_ROWS = 50  # of workers, and of schedules
_LONGEST_TEXT = 600  # characters

_STYLE = Path(__file__).with_name("page.css").read_text("utf-8")
_SCRIPT = Path(__file__).with_name("page.js").read_text("utf-8")

Row = Mapping[str, Sequence[Content]]


def _allowed_by_hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    "Content-Security-Policy": (
        f"default-src 'none'; style-src {_allowed_by_hash(_STYLE)}; "
        f"script-src {_allowed_by_hash(_SCRIPT)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'"
    ),
}


def _badge(word: str) -> Element:
    return tag("span.badge", word, data_state=word)


def _note(text: str | None, kind: str = "aside") -> Element | None:
    return tag(f"p.{kind}", text) if text else None


def _time(time: str | None, now: float) -> Content:
    return tag("time", relative(time, now), datetime=time, title=time) if time else None


def _bar(done: int, total: int, label: str) -> Element:
    return tag("progress", value=str(done), max=str(total or 1), aria_label=label)


def _identity(job: JobStatus) -> list[Content]:
    origin = f" · schedule {job.schedule}" if job.schedule else None
    about = tag("p.aside.line", tag("code", job.id), origin, f" · {job.distribution}")
    return [tag("strong", job.out), about]


def _live_job(job: JobStatus, census: Census) -> Row:
    seconds = census.listed[job.id]
    rate = job.rows_done / seconds if seconds and not job.waiting else 0
    parts = f" · {job.parts_done:,} of {job.parts:,} parts" if (job.parts or 0) > 1 else ""
    pace: list[Content] = []
    if rate:
        left = duration(max(job.n - job.rows_done, 0) / rate)
        pace = [f"{amount(rate)} rows/s", _note(f"{left} left")]
    elif job.submitted:
        pace = [_note(f"submitted {duration(seconds_since(job.submitted, census.now))} ago")]
    return {
        "Job": [*_identity(job), _note(job.waiting, "warning")],
        "State": [_badge(job.state)],
        "Progress": [
            _bar(job.rows_done, job.n, "Rows written"),
            _note(f"{100 * job.rows_done // (job.n or 1)}% of {amount(job.n)} rows{parts}"),
        ],
        "Rate": pace,
    }


def _ended_job(job: JobStatus, census: Census) -> Row:
    seconds, rows = census.listed[job.id], amount(job.n)
    rate = f", at {amount(job.n / seconds)} rows/s" if seconds >= 1 and job.rows_done else ""
    return {
        "Job": [
            *_identity(job),
            _note(job.error, "error" if job.state is State.FAILED else "aside"),
            _note(job.waiting or job.warning, "warning"),
        ],
        "State": [_badge("removed" if job.removed else job.state)],
        "Rows": (
            [rows, _note(f"in {duration(seconds)}{rate}")]
            if job.state is State.DONE
            else [f"{amount(job.rows_done)} of {rows}"]
        ),
        "Ended": [_time(job.ended, census.now)],
    }


def _schedule_state(schedule: ScheduleStatus) -> str:
    if schedule.paused:
        return "paused"
    if schedule.overdue:
        return "overdue"
    if schedule.trouble:
        return "failed"
    if schedule.seams:
        return "inconsistent"
    return "incomplete" if schedule.missing else "active"


def _is_well(schedule: ScheduleStatus) -> bool:
    is_whole = not (schedule.missing or schedule.seams)
    return is_whole and _schedule_state(schedule) in ("active", "paused")


def _schedule(schedule: ScheduleStatus, now: float) -> Row:
    state = _schedule_state(schedule)
    about = " · ".join(filter(None, [schedule.timezone, schedule.out]))
    kind = {"failed": "error", "active": "aside"}.get(state, "warning")
    last = _time(schedule.last_run, now)
    if schedule.last_run and seconds_since(schedule.last_run, now) < 0:  # it was backfilled
        last = tag("time", "ahead of its time", datetime=schedule.last_run, title=schedule.last_run)
    lack = f"{len(schedule.missing):,} missing" if schedule.missing else None
    seams = plural(len(schedule.seams), "bad seam") if schedule.seams else None
    success = f"succeeded {relative(schedule.last_success, now)}" if schedule.last_success else None
    return {
        "Schedule": [
            tag("strong", schedule.name),
            tag("p.aside.line", tag("code", schedule.cron), f" {about}"),
            _note(None if state == "paused" else schedule.note, kind),
        ],
        "State": [_badge(state), _note(lack, "warning"), _note(seams, "warning")],
        "Last run": (
            ["never"]
            if last is None
            else [last, f", {schedule.last_result}", _note(success or "no success yet")]
        ),
        "Next run": [_time(schedule.next_run, now)],
    }


def _worker(worker: WorkerStatus, own_name: str) -> Row:
    state = "stalled" if worker.trouble else "building" if worker.busy else "idle"
    slots = _note(f"{worker.busy} of {worker.concurrency} busy")
    return {
        "Worker": [
            tag("strong", worker.name),
            tag("span.aside", " serves this page") if worker.name == own_name else None,
            _note(worker.trouble, "error"),
        ],
        "State": [_badge(state if worker.concurrency else "no slots")],
        "Slots": (
            [_bar(worker.busy, worker.concurrency, "Busy slots"), slots]
            if worker.concurrency
            else [_note("only fires schedules")]
        ),
        "Root": [tag("code", worker.root)],
    }


def _section(title: str, rows: Sequence[Row], total: int, command: str, empty: str = "") -> Content:
    """Make a section. One with no rows shows the text `empty`, or is left out if that is blank."""
    if not (rows or empty):
        return None
    more = tag("p.more", f"{total - len(rows):,} more: ", tag("code", f"presorted {command}"))
    return tag(
        "section",
        tag("h2", title, tag("span.count", f" {total:,}") if total else None),
        table(rows) if rows else tag("p.empty", empty),
        more if total > len(rows) else None,
        id=title.lower().replace(" ", "-"),
    )


def _tiles(snapshot: Snapshot) -> Element:
    census, builders = snapshot.census, [each for each in snapshot.workers if each.can_build]
    counts = census.counts
    busy, slots = sum(each.busy for each in builders), sum(each.concurrency for each in builders)
    wait = f"longest wait {duration(census.oldest_wait)}" if counts[State.QUEUED] else "no wait"
    tiles = (
        ("Running", counts[State.RUNNING], f"{plural(census.parts_remaining, 'part')} to build"),
        ("Queued", counts[State.QUEUED], wait),
        ("Busy slots", busy, f"of {slots:,}, on {plural(len(builders), 'worker')}"),
        ("Done", counts[State.DONE], "in the last 7 days"),
        ("Failed", counts[State.FAILED], "in the last 7 days"),
    )
    return tag(
        "dl.tiles",
        *(
            tag("div", tag("dt", name), tag("dd", f"{count:,}"), tag("dd.aside", aside))
            for name, count, aside in tiles
        ),
    )


def _sections(snapshot: Snapshot, own_name: str) -> list[Content]:
    census = snapshot.census

    def jobs(*states: State) -> tuple[list[Row], int]:
        found = [job for state in states for job in snapshot.jobs if job.state is state]
        total = sum(census.counts[state] for state in states)
        if not states[0].ended:
            return [_live_job(job, census) for job in found], total
        found.sort(key=lambda job: job.ended or "", reverse=True)
        return [_ended_job(job, census) for job in found[:LISTED]], total

    # Those in trouble come first, so that they are never the ones left out.
    schedules = sorted(snapshot.schedules, key=_is_well)
    workers = sorted(snapshot.workers, key=lambda each: not each.trouble)
    schedule_rows = [_schedule(each, census.now) for each in schedules[:_MOST_ROWS]]
    worker_rows = [_worker(each, own_name) for each in workers[:_MOST_ROWS]]
    return [
        _tiles(snapshot),
        _section("In progress", *jobs(State.RUNNING, State.QUEUED), "list", "Nothing to build."),
        _section("Failed", *jobs(State.FAILED), "list --state failed"),
        _section("Schedules", schedule_rows, len(schedules), "schedule list"),
        _section("Workers", worker_rows, len(workers), "workers", "No worker is alive."),
        _section("Finished", *jobs(State.DONE, State.CANCELLED), "list"),
    ]


def _verdict(kind: str, title: str, causes: Sequence[str]) -> Element:
    lines = [tag("li", cause) for cause in causes[:LISTED]]
    if len(causes) > LISTED:
        lines.append(tag("li", f"{len(causes) - LISTED:,} more: ", tag("code", "presorted health")))
    return tag(f"div.verdict.{kind}", tag("strong", title), tag("ul", *lines) if lines else None)


def _clean(text: str | None, broker: Broker) -> str | None:
    text = text and broker.redact(text)
    return f"{text[:_LONGEST_TEXT]}…" if text and len(text) > _LONGEST_TEXT else text


def render(snapshot: Snapshot | str, own_name: str, unready: str | None, broker: Broker) -> str:
    """Return the page's HTML.

    Text in place of a snapshot says why there is none. `unready` is this worker's own trouble.
    """
    if isinstance(snapshot, str):
        title, updated = "Redis is down", None
        advice = "Workers wait for it, and go on by themselves when it is back."
        content: list[Content] = [_verdict("bad", title, [snapshot, advice])]
    else:
        problems = snapshot.problems + ([f"this worker is not ready: {unready}"] if unready else [])
        title = "Needs attention" if problems else "Healthy"
        verdict = _verdict("poor" if problems else "good", title, problems)
        content = [verdict, *_sections(snapshot, own_name)]
        time = format_seconds(snapshot.census.now)
        updated = tag("time", f"{time[:10]} {time[11:19]} UTC", datetime=time)
    header = tag("header", tag("h1", "presorted"), tag("code", str(broker)), updated)
    links = (tag("a", path, href=path) for path in ("metrics", "healthz", "readyz"))
    main = tag("main", header, *content, tag("footer", f"Served by {own_name}", *links))
    for element in main.iter():
        element.text, element.tail = _clean(element.text, broker), _clean(element.tail, broker)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title} · presorted"),
        tag("link", rel="icon", href="data:,"),
        tag("style", _STYLE),
    )
    silence = "This worker does not answer. What follows is the last that it reported."
    body = tag("body", tag("p", silence, id="silence", role="alert", hidden=""), main)
    body.append(tag("script", _SCRIPT))
    return "<!doctype html>" + tostring(
        tag("html", head, body, lang="en"), "unicode", method="html"
    )
