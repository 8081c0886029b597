"""The status page, whose script only fetches it again and says how old it is.

It is built as a tree of elements, so that text can never become markup. Its numbers and times are
short enough for a glance.
"""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.job_status import JobStatus, WorkerStatus, is_counted
from presorted_worker.queue.monitoring.snapshot import Snapshot
from presorted_worker.queue.schedules.status import ScheduleStatus
from presorted_worker.queue.states import State
from presorted_worker.queue.store.census import Census
from presorted_worker.spec.errors import plural
from presorted_worker.spec.expressions.parsing import abridge
from presorted_worker.spec.times import format_seconds

LISTED = 10  # jobs of each state, and problems
_MOST_ROWS = 50  # of workers, and of schedules
_LONGEST_TEXT = 600  # characters of a message that is shown unfolded
_EXCERPT = 200  # characters from each end of a longer one, whose reason tends to come last
_COMMAND = re.compile(r"(?<![^\s(])`([^`\n]+)`")
_FIRST_JOB = 'presorted submit -n 1e6 --distribution "poisson(3)" --out counts'
_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))

_STYLE = Path(__file__).with_name("page.css").read_text("utf-8")
_SCRIPT = Path(__file__).with_name("page.js").read_text("utf-8")

Content = Element | str | None  # None is left out
Row = Mapping[str, Sequence[Content]]  # heading -> cell
Rows = Mapping[str, Row]  # by the id or name of what each shows


def _allowed_by_hash(source: str) -> str:
    digest = hashlib.sha256(source.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    "Content-Security-Policy": (
        f"default-src 'none'; style-src {_allowed_by_hash(_STYLE)}; "
        f"script-src {_allowed_by_hash(_SCRIPT)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'"
    ),
}


def amount(count: float) -> str:
    """Write a count as 950, 12,000 or 1.25 billion."""
    for word, size in (("trillion", 1e12), ("billion", 1e9), ("million", 1e6)):
        if count >= size * 0.9995:
            rounded = float(f"{count / size:.3g}")
            return f"{rounded:,g} {word}"
    return f"{count:,.0f}"


def duration(seconds: float) -> str:
    """Write a duration in its two largest units, such as 3 h 20 min."""
    for (unit, size), (next_unit, next_size) in pairwise(_UNITS):
        if seconds >= size:
            whole, rest = divmod(int(seconds), size)
            more = f" {rest // next_size} {next_unit}" if rest >= next_size else ""
            return f"{whole} {unit}{more}"
    return f"{int(seconds)} s" if seconds >= 1 else "under 1 s"


def _seconds_since(time: str, now: float) -> float:
    return now - datetime.fromisoformat(time).timestamp()


def _relative(time: str, now: float) -> str:
    """Write a time as "5 min ago" or "in 3 h"."""
    past = _seconds_since(time, now)
    if abs(past) < 2:
        return "just now"
    return f"{duration(past)} ago" if past > 0 else f"in {duration(-past)}"


def _tag(name: str, /, *content: Content, **attributes: str) -> Element:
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


def _key(name: str) -> str:
    """Return what the script knows an element by, from one reading to the next."""
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:12]


def _row(name: str, row: Row) -> Element:
    cells = (_tag("td", *cell, data_heading=heading) for heading, cell in row.items())
    return _tag("tr", *cells, data_key=_key(name))


def _table(rows: Rows) -> Element:
    """Make a table of rows that map headings to cells. Narrow screens show each cell's heading."""
    first = next(iter(rows.values()))
    headings = _tag("tr", *(_tag("th", heading, scope="col") for heading in first))
    body = (_row(name, row) for name, row in rows.items())
    return _tag("table", _tag("thead", headings), _tag("tbody", *body))


def _badge(word: str) -> Element:
    return _tag("span.badge", word, data_state=word)


def _note(text: str | None, kind: str = "aside") -> Element | None:
    return _tag(f"p.{kind}", text) if text else None


def _message(text: str | None, kind: str) -> Element | None:
    """Make a cause or a warning, which `_lay_out` finishes."""
    return _tag(f"div.message.{kind}", text) if text else None


def _copyable(text: str) -> Element:
    """Make code that one click selects."""
    return _tag("code.copyable", text)


def _time(time: str | None, now: float) -> Content:
    return _tag("time", _relative(time, now), datetime=time, title=time) if time else None


def _bar(done: int, total: int, label: str) -> Element:
    return _tag("progress", value=str(done), max=str(total or 1), aria_label=label)


def _identity(job: JobStatus) -> list[Content]:
    origin = f" · schedule {job.schedule}" if job.schedule else None
    about = _tag("p.aside", _copyable(job.id), origin, f" · {abridge(job.distribution)}")
    return [_tag("strong", job.out), about]


def _live_job(job: JobStatus, census: Census) -> Row:
    rate = 0 if job.waiting else census.paces[job.id]
    parts = f" · {job.parts_done:,} of {job.parts:,} parts" if (job.parts or 0) > 1 else ""
    pace: list[Content] = []
    if rate:
        left = duration(max(job.n - job.rows_done, 0) / rate)
        pace = [f"{amount(rate)} rows/s", _note(f"{left} left")]
    elif job.submitted:
        pace = [_note(f"submitted {duration(_seconds_since(job.submitted, census.now))} ago")]
    percent = 100 * job.rows_done // (job.n or 1)
    share = f"{percent}% of {amount(job.n)} rows{parts}"
    return {
        "Job": [*_identity(job), _message(job.waiting, "warning")],
        "State": [_badge(job.state)],
        "Progress": [
            _bar(job.rows_done, job.n, "Rows written"),
            _note(share if is_counted(job) else "rows not yet counted"),
        ],
        "Rate": pace,
    }


def _ended_job(job: JobStatus, census: Census) -> Row:
    seconds = census.listed[job.id]
    rows = amount(job.n)
    rate = f", at {amount(job.n / seconds)} rows/s" if seconds >= 1 and job.rows_done else ""
    written = f"{amount(job.rows_done)} of {rows}" if is_counted(job) else "not counted"
    path = job.path if job.state is State.DONE and not job.removed else None
    return {
        "Job": [
            *_identity(job),
            _tag("p", _copyable(path)) if path else None,
            _message(job.error, "error" if job.state is State.FAILED else "aside"),
            _message(job.waiting or job.warning, "warning"),
        ],
        "State": [_badge("removed" if job.removed else job.state)],
        "Rows": (
            [rows, _note(f"in {duration(seconds)}{rate}")] if job.state is State.DONE else [written]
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
    if schedule.last_run and _seconds_since(schedule.last_run, now) < 0:  # it was backfilled
        last = _tag(
            "time", "ahead of its time", datetime=schedule.last_run, title=schedule.last_run
        )
    missing = f"{len(schedule.missing):,} missing" if schedule.missing else None
    seams = plural(len(schedule.seams), "bad seam") if schedule.seams else None
    success = (
        f"succeeded {_relative(schedule.last_success, now)}" if schedule.last_success else None
    )
    return {
        "Schedule": [
            _tag("strong", schedule.name),
            _tag("p.aside", _tag("code", schedule.cron), f" {about}"),
            _message(None if state == "paused" else schedule.note, kind),
        ],
        "State": [_badge(state), _note(missing, "warning"), _note(seams, "warning")],
        "Last run": (
            ["never"]
            if last is None
            else [last, f", {schedule.last_result}", _note(success or "no success yet")]
        ),
        "Next run": [_time(schedule.next_run, now)],
    }


def _worker_state(worker: WorkerStatus) -> str:
    if not worker.concurrency:
        return "no slots"
    if worker.trouble:
        return "stalled"
    return "building" if worker.busy else "idle"


def _worker(worker: WorkerStatus, own_name: str) -> Row:
    slots = _note(f"{worker.busy} of {worker.concurrency} busy")
    return {
        "Worker": [
            _tag("strong", worker.name),
            _tag("span.aside", " serves this page") if worker.name == own_name else None,
            _message(worker.trouble, "error"),
        ],
        "State": [_badge(_worker_state(worker))],
        "Slots": (
            [_bar(worker.busy, worker.concurrency, "Busy slots"), slots]
            if worker.concurrency
            else [_note("only fires schedules")]
        ),
        "Root": [_tag("code", worker.root)],
    }


def _section(title: str, rows: Rows, total: int, command: str, *empty: Content) -> Content:
    """Make a section. One with no rows shows `empty`, or is left out if there is none."""
    if not (rows or empty):
        return None
    more = _tag("p.more", f"{total - len(rows):,} more: ", _copyable(f"presorted {command}"))
    return _tag(
        "section",
        _tag("h2", title, _tag("span.count", f" {total:,}") if total else None),
        _table(rows) if rows else _tag("p.empty", *empty),
        more if total > len(rows) else None,
        id=title.lower().replace(" ", "-"),
    )


def _tiles(snapshot: Snapshot) -> Element:
    census = snapshot.census
    builders = snapshot.builders
    counts = census.counts
    busy = sum(each.busy for each in builders)
    slots = sum(each.concurrency for each in builders)
    wait = f"longest wait {duration(census.oldest_wait)}" if counts[State.QUEUED] else "no wait"
    tiles = (
        ("Running", counts[State.RUNNING], f"{plural(census.parts_remaining, 'part')} to build"),
        ("Queued", counts[State.QUEUED], wait),
        ("Busy slots", busy, f"of {slots:,}, on {plural(len(builders), 'worker')}"),
        ("Done", counts[State.DONE], "in the last 7 days"),
        ("Failed", counts[State.FAILED], "in the last 7 days"),
    )
    return _tag(
        "dl.tiles",
        *(
            _tag("div", _tag("dt", name), _tag("dd", f"{count:,}"), _tag("dd.aside", aside))
            for name, count, aside in tiles
        ),
    )


def _sections(snapshot: Snapshot, own_name: str) -> list[Content]:
    census = snapshot.census

    def jobs(*states: State) -> tuple[Rows, int]:
        found = [job for state in states for job in snapshot.jobs if job.state is state]
        total = sum(census.counts[state] for state in states)
        if not states[0].ended:
            return {job.id: _live_job(job, census) for job in found}, total
        found.sort(key=lambda job: job.ended or "", reverse=True)
        return {job.id: _ended_job(job, census) for job in found[:LISTED]}, total

    # Those in trouble come first, so that they are never the ones left out.
    schedules = sorted(snapshot.schedules, key=_is_well)
    workers = sorted(snapshot.workers, key=lambda each: not each.trouble)
    schedule_rows = {each.name: _schedule(each, census.now) for each in schedules[:_MOST_ROWS]}
    worker_rows = {each.name: _worker(each, own_name) for each in workers[:_MOST_ROWS]}
    idle = "Nothing to build. To submit a job: ", _copyable(_FIRST_JOB)
    return [
        _tiles(snapshot),
        _section("In progress", *jobs(State.RUNNING, State.QUEUED), "list", *idle),
        _section("Failed", *jobs(State.FAILED), "list --state failed"),
        _section("Schedules", schedule_rows, len(schedules), "schedule list"),
        _section("Workers", worker_rows, len(workers), "workers", "No worker is alive."),
        _section("Finished", *jobs(State.DONE, State.CANCELLED), "list"),
    ]


def _cause(text: str) -> Element:
    """Make a line of the verdict, which stays the same line as its figures change."""
    return _tag("li.message", text, data_key=_key(re.sub(r"\d+", "", text)))


def _verdict(kind: str, title: str, causes: Sequence[str]) -> Element:
    lines = [_cause(cause) for cause in causes[:LISTED]]
    if len(causes) > LISTED:
        lines.append(_tag("li", f"{len(causes) - LISTED:,} more: ", _copyable("presorted health")))
    word = _tag("strong.current", title)
    return _tag(f"div.verdict.{kind}", word, _tag("ul", *lines) if lines else None, id="verdict")


def _with_commands(text: str) -> list[Content]:
    """Return the pieces of a text, with each command between backticks as code."""
    pieces = _COMMAND.split(text)
    return [_copyable(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _lay_out(message: Element) -> None:
    """Set a message's commands as code. Of a long one, show the ends and fold the whole away."""
    text = message.text or ""
    message.text = None
    if len(text) <= _LONGEST_TEXT:
        message.append(_tag("p", *_with_commands(text)))
        return
    start = _with_commands(text[:_EXCERPT])
    end = _with_commands(text[-_EXCERPT:])
    summary = _tag("summary", f"All {len(text):,} characters")
    message.append(_tag("p", *start, " … ", *end))
    message.append(_tag("details", summary, _tag("p", *_with_commands(text))))


def _notices() -> list[Element]:
    """Make the notices that say when figures are not fresh."""
    age = _tag("span", id="age", aria_live="off")
    silence = "These figures are ", age, " old. Waiting for this worker to answer."
    held = "What is outlined is out of date. It is kept while you have it selected or in focus."
    unscripted = "Without JavaScript, these figures stay as they were at the time below. Reload."
    return [
        _tag("p.notice", *silence, id="silence", role="alert", hidden=""),
        _tag("p.notice", held, id="held", role="status", hidden=""),
        _tag("noscript", _tag("p.notice", unscripted)),
    ]


def render(snapshot: Snapshot | str, own_name: str, unready: str | None, broker: Broker) -> str:
    """Return the page's HTML.

    Text in place of a snapshot says why there is none. `unready` is this worker's own trouble.
    """
    if isinstance(snapshot, str):
        title = "Redis is down"
        updated = None
        advice = "Workers wait for it, and go on by themselves when it is back."
        content: list[Content] = [_verdict("bad", title, [snapshot, advice])]
    else:
        problems = list(snapshot.problems)
        if unready:
            problems.append(f"this worker is not ready: {unready}")
        title = "Needs attention" if problems else "Healthy"
        verdict = _verdict("poor" if problems else "good", title, problems)
        content = [verdict, *_sections(snapshot, own_name)]
        time = format_seconds(snapshot.census.now)
        updated = _tag("time.current", f"{time[:10]} {time[11:19]} UTC", datetime=time)
    header = _tag("header", _tag("h1", "presorted"), _tag("code", str(broker)), updated)
    links = (_tag("a", path, href=path) for path in ("metrics", "healthz", "readyz"))
    main = _tag("main", header, *content, _tag("footer", f"Served by {own_name}", *links))
    for element in main.iter():
        element.text = element.text and broker.redact(element.text)
        element.tail = element.tail and broker.redact(element.tail)
    for element in list(main.iter()):  # only now, since a password that is cut in two would stay
        if "message" in element.get("class", "").split():
            _lay_out(element)
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", f"{title} · presorted"),
        _tag("link", rel="icon", href="data:,"),
        _tag("style", _STYLE),
    )
    body = _tag("body", *_notices(), main, _tag("script", _SCRIPT))
    html = _tag("html", head, body, lang="en")
    return "<!doctype html>" + tostring(html, "unicode", method="html")
