"""The comparison of a sliced schedule's nights with their neighbours in storage.

Redis has the order of the nights, so a run reads only its own footers and its neighbours'. But the
files are the truth. A listing finds each night that has come, gone or been rebuilt unseen: by hand,
by a worker of an earlier release, or at a time that Redis has forgotten. It reads no footer of a
night that is unchanged, and the runs of a backfill share one.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from presorted_worker.checking.seams import Piece, ProblemKind, problems_between, read_piece
from presorted_worker.dataset.parquet.layout import SUCCESS
from presorted_worker.dataset.progress import Progress, for_each
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import require_mounted
from presorted_worker.queue.schedules import seams
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.schedules.seams import Night, Seam
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.script import pages
from presorted_worker.queue.store.seams import Ticket, is_cut
from presorted_worker.spec.codec import fingerprint
from presorted_worker.spec.errors import DatasetError, InputError, StorageUnavailable

# Between listings lie at least so many seconds, or so many times as long as the last one took.
_REST_ON_DISK = 10
_REST_ON_S3 = 60
_REST_FACTOR = 100

log = logging.getLogger("presorted")


def check_run(
    store: Store, root: Location, schedule: Schedule, job: str, out: str, progress: Progress
) -> None:
    """Check the seams on both sides of a run that is published, and has pruned if it must."""
    check = _Check(store, root, schedule, progress)
    try:
        check.follow_listing(job)
        tickets = store.seams.take_tickets(schedule.name, [out], first=bool(schedule.keep))
        check.follow(tickets)
    except StorageUnavailable:
        raise
    except DatasetError as error:
        log.warning("its seams were not checked: %s", error)


def check_if_due(store: Store, root: Location, schedule: Schedule, progress: Progress) -> None:
    """Check what has changed in storage since the last listing, unless that is recent."""
    _Check(store, root, schedule, progress).follow_listing(None)


class _Found(NamedTuple):
    """What storage holds under a night's name: when it was published, and its footers' facts."""

    stamp: str | None = None
    piece: Piece | None = None

    @property
    def low(self) -> float | None:
        return float(self.piece.low) if self.piece else None


class _Check:
    """One pass that brings the record of a schedule's seams in line with storage."""

    def __init__(
        self, store: Store, root: Location, schedule: Schedule, progress: Progress
    ) -> None:
        self._store = store
        self._root = root
        self._schedule = schedule
        self._name = schedule.name
        self._progress = progress

    @cached_property
    def _versions(self) -> list[Schedule]:
        """The outlines of the schedule as it is and as it was, latest first."""
        versions = [self._schedule]
        for record in self._store.schedules.earlier_records(self._name):
            with suppress(InputError):
                versions.append(Schedule.from_json(record, self._store.texts.read, outline=True))
        # Of the versions that place and name their runs alike, the latest stands for all.
        distinct: dict[tuple[object, ...], Schedule] = {}
        for each in versions:
            if seams.share_a_folder(self._schedule, each):
                distinct.setdefault((each.times, each.spec.between, each.out), each)
        return list(distinct.values())

    def follow_listing(self, job: str | None) -> None:
        """Check each night that is not as on record, if a listing is needed."""
        rest = _REST_ON_DISK if self._root.local else _REST_ON_S3
        known = self._store.seams.begin_listing(self._name, job, rest)
        if known is None:
            return
        began = time.monotonic()
        listed = self._listing()
        rest = max(rest, round(_REST_FACTOR * (time.monotonic() - began)))
        changed = sorted(out for out in listed | known if listed.get(out) != known.get(out))
        for page in pages(changed):
            self._store.seams.put_off_listing(self._name, rest + _REST_ON_S3)
            self.follow(self._store.seams.take_tickets(self._name, page))
        self._store.seams.put_off_listing(self._name, rest)

    def _fits(self, out: str) -> bool:
        return any(each.template.fits(out) for each in self._versions)

    def _listing(self) -> dict[str, str]:
        """Return the stamp of each published night."""
        template = self._schedule.template
        folder = self._root / template.folder
        depth = len(template.segments) - template.folder.count("/")
        with storage_errors(f"list {folder}"):
            stamps = folder.stamps_below(SUCCESS, depth)
        require_mounted(self._root)
        outs = {template.folder + path: stamp for path, stamp in stamps.items()}
        return {out: stamp for out, stamp in outs.items() if self._fits(out)}

    def follow(self, tickets: list[Ticket]) -> None:
        """Judge the seam of each ticket, and those that turn out to have changed beside it."""
        while tickets:
            outs = {each.out for each in tickets}
            outs |= {each.before.out for each in tickets if each.before}
            found = self._read_all(sorted(outs))
            latest: dict[str, Ticket] = {}  # Only a night's latest ticket counts.
            for ticket in tickets:
                for further in self._settle(ticket, found):
                    latest[further.out] = further
            tickets = list(latest.values())

    def _read_all(self, outs: Sequence[str]) -> dict[str, _Found]:
        found: dict[str, _Found] = {}

        def read(index: int, report: Progress) -> None:
            report(0)
            found[outs[index]] = self._read(outs[index])

        threads = min(len(outs), self._root.requests_at_once)
        for_each(range(len(outs)), read, threads, self._progress)
        require_mounted(self._root)  # In a root that has gone, every night only seems to have.
        return found

    def _read(self, out: str) -> _Found:
        location = self._root / out
        stamp = None
        try:
            with storage_errors(f"read {location}"):
                stamp = (location / SUCCESS).stamp() if self._fits(out) else None
            return _Found(stamp, read_piece(location, out) if stamp else None)
        except StorageUnavailable:
            raise
        except DatasetError as error:
            log.warning("the seams of %s were not checked: %s", out, error)
            return _Found(stamp)

    def _settle(self, ticket: Ticket, found: dict[str, _Found]) -> list[Ticket]:
        """Note the seam before a night, or else correct the record and return new tickets."""
        record = self._store.seams
        own = found[ticket.out]
        if own.low != ticket.low:
            return record.move(self._name, ticket, own.low)
        seam = None
        if ticket.before:
            before = found[ticket.before.out]
            if before.low != ticket.before.low:
                return record.take_tickets(self._name, [ticket.before.out])
            if before.piece and own.piece:
                seam = self._bad_seam(before.piece, own.piece)
        record.note(self._name, ticket, own.stamp, seam.to_json() if seam else None)
        return []

    def _bad_seam(self, earlier: Piece, later: Piece) -> Seam | None:
        problems = problems_between(earlier, later)
        if not problems:
            return None
        first = Night(earlier.name, earlier.low, earlier.high, fingerprint(earlier.spec))
        second = Night(later.name, later.low, later.high, fingerprint(later.spec))
        problems = [each for each in problems if not self._is_meant(each.kind, first, second)]
        if not problems:
            return None
        reason = ", and ".join(each.reason for each in problems)
        is_only_gap = [each.kind for each in problems] == [ProblemKind.GAP]
        return Seam(first, second, reason, is_only_gap)

    def _is_meant(self, kind: ProblemKind, earlier: Night, later: Night) -> bool:
        """Say whether the user chose this gap, or has accepted this overlap."""
        if kind not in (ProblemKind.GAP, ProblemKind.OVERLAP):
            return False
        fields = self._store.schedules.read([self._name]).get(self._name, {})
        if kind is ProblemKind.OVERLAP:
            meant = fields.get("meant_overlap")
            return meant is not None and meant == seams.own_overlap(self._schedule)
        if is_cut(fields, earlier.high, later.low):
            return False
        return not seams.is_from_a_change(self._versions, earlier, later)
