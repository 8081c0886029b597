"""This module says which zone rules a schedule follows, and which its earlier runs may have.

A schedule follows the `tzdata` package, as its windows do. Releases up to 1.1 fired by the host's
zone files, and governments change their rules, so a stored run may have another fire time than
the one that today's rules give for its name.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.zones import zone, zone_name

_YEARS_BACK = 12  # within which every date has fallen on today's weekday, as the rules need
_LONGEST_NAME = 255  # characters
_NEAR = timedelta(days=2)
_ANY_OFFSET = [timezone(timedelta(minutes=15 * quarters)) for quarters in range(-48, 57)]


def _host_zone(name: str) -> ZoneInfo | None:
    if len(name) > _LONGEST_NAME:
        return None
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    return None


def _package_name(name: str) -> str | None:
    with suppress(InputError):
        return zone_name(name.removeprefix("posix/"))  # some hosts keep a copy of each zone there
    return None


def standard_name(name: str) -> str:
    """Return the package's spelling of a zone, or `name` itself if only the host has that zone."""
    return _package_name(name) or (name if _host_zone(name) else zone_name(name))


def is_host_only(name: str) -> bool:
    """Say whether a zone, such as "localtime", can come only from the host's own files."""
    return _package_name(name) is None


def current_rules(name: str) -> tzinfo:
    return (_host_zone(name) if is_host_only(name) else None) or zone(standard_name(name))


@dataclass(frozen=True)
class _Replay(tzinfo):
    """A replay is a zone whose clocks change as they did some whole weeks earlier."""

    rules: tzinfo
    lag: timedelta

    def _then(self, moment: datetime) -> datetime:
        return (moment - self.lag).replace(tzinfo=self.rules, fold=moment.fold)

    def utcoffset(self, moment: datetime | None) -> timedelta | None:
        return self._then(moment).utcoffset() if moment else None

    def dst(self, moment: datetime | None) -> None:
        return None

    def tzname(self, moment: datetime | None) -> None:
        return None

    def fromutc(self, moment: datetime) -> datetime:
        then = self.rules.fromutc(self._then(moment))
        return (then + self.lag).replace(tzinfo=self, fold=then.fold)


def other_rules(name: str, time: float) -> list[tzinfo]:
    """Return the rules that another host or an older `tzdata` may apply within a day of `time`.

    Outdated rules carry on what the zone did in an earlier year, so they are found by replaying
    those years. The list is empty where the zone has not changed and this host agrees, so that a
    run of another hour is never mistaken for one of other rules.
    """
    if is_host_only(name):
        return list(_ANY_OFFSET)
    own = current_rules(name)
    local = datetime.fromtimestamp(time, own)

    def offsets(rules: tzinfo) -> tuple[timedelta | None, ...]:
        moments = (local - _NEAR, local, local + _NEAR)
        return tuple(moment.replace(tzinfo=rules).utcoffset() for moment in moments)

    candidates: list[tzinfo] = [_host_zone(name) or own]
    month = local.date().replace(day=1)
    for years in range(1, _YEARS_BACK + 1):
        # Clocks change on a certain weekday, so the same weekday is looked at on both sides of
        # that year's date. Where the two disagree, the calendar has moved and not the rules.
        weeks, days = divmod((month - month.replace(year=month.year - years)).days, 7)
        replay = _Replay(own, timedelta(weeks=weeks))
        if not days or offsets(replay) == offsets(_Replay(own, timedelta(weeks=weeks + 1))):
            candidates.append(replay)
    distinct = {offsets(rules): rules for rules in reversed(candidates)}
    distinct.pop(offsets(own), None)
    return list(distinct.values())
