"""The record of each sliced schedule's nights, and of the bad seams between them.

A night is the dataset of one run, however often the schedule fires. Keys are as they are stored.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from presorted_worker.queue.store.script import Script, pages


class Place(NamedTuple):
    """A night's output, and the low bound of its keys."""

    out: str
    low: float


@dataclass(frozen=True)
class Ticket:
    """The right to note what lies before a night, until someone takes a later ticket for it."""

    out: str
    number: str
    low: float | None  # as on record, if the night is
    before: Place | None


@dataclass(frozen=True)
class BadSeams:
    seams: list[str]  # as JSON
    first: Place  # of the whole table
    last: Place


def _place(out: str, low: str) -> Place:
    return Place(out, float(low))


def _ticket(fields: Mapping[str, str]) -> Ticket:
    low = float(fields["low"]) if "low" in fields else None
    before = _place(fields["before"], fields["before_low"]) if "before" in fields else None
    return Ticket(fields["out"], fields["number"], low, before)


def _exact(key: float | None) -> str | None:
    """Write a key as text, since Lua would round it to 14 digits."""
    return None if key is None else repr(float(key))


def is_cut(fields: Mapping[str, str], start: float, stop: float) -> bool:
    """Say whether a replace of the schedule with these fields was predicted to leave this gap."""
    return fields.get(f"cut:{_exact(start)}") == _exact(stop)


class SeamStore:
    def __init__(self, script: Script) -> None:
        self._script = script

    def begin_round(self, seconds: int) -> bool:
        """Return True to only one worker in so many seconds."""
        return bool(self._script.call("begin_seam_round", seconds=seconds))

    def begin_listing(self, name: str, job: str | None, rest: float) -> dict[str, str] | None:
        """Return the stamp on record for each output, or None if no listing is needed now."""
        found = self._script.call("begin_listing", name=name, job=job, rest=rest)
        return dict(found["stamps"]) if found else None

    def put_off_listing(self, name: str, rest: float) -> None:
        self._script.call("put_off_listing", name=name, rest=rest)

    def take_tickets(self, name: str, outs: Sequence[str], *, first: bool = False) -> list[Ticket]:
        """Take tickets for the seams on both sides of these nights, and of the `first` one."""
        found = self._script.call("take_tickets", name=name, outs=outs, first=first)
        return list(map(_ticket, found))

    def move(self, name: str, ticket: Ticket, low: float | None) -> list[Ticket]:
        """Note where a night begins now, if anywhere. Take tickets for the seams that change."""
        found = self._call_with(ticket, "move_night", name=name, low=_exact(low))
        return list(map(_ticket, found))

    def note(self, name: str, ticket: Ticket, stamp: str | None, seam: str | None) -> None:
        self._call_with(ticket, "note_seam", name=name, stamp=stamp, seam=seam)

    def _call_with(self, ticket: Ticket, operation: str, **arguments: str | None) -> Any:
        return self._script.call(operation, out=ticket.out, number=ticket.number, **arguments)

    def bad(self, names: Sequence[str], most: int) -> dict[str, BadSeams]:
        """Return the first bad seams of those schedules that have any."""
        found: dict[str, Any] = {}
        for page in pages(names):
            found |= dict(self._script.call("bad_seams", names=page, most=most))
        return {
            name: BadSeams(each["seams"], _place(*each["first"]), _place(*each["last"]))
            for name, each in found.items()
        }

    def dismiss(self, name: str, overlap: str | None) -> None:
        self._script.call("dismiss_seams", name=name, overlap=overlap)

    def note_cut(self, name: str, start: float, stop: float | None) -> None:
        self._script.call("note_cut", name=name, start=_exact(start), stop=_exact(stop))
