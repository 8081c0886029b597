"""This module declares `timestamps`, the form of arrival times."""

from datetime import UTC
from typing import Any

from presorted_worker.spec.forms.arguments import WEIGHTS, duration, require, shown, text, weights
from presorted_worker.spec.forms.form import Arguments, Form, Parameter
from presorted_worker.spec.times import (
    fill,
    format_instant,
    parse_duration,
    parse_instant,
    placeholders_in,
    zone,
    zone_name,
)

MAX_WEIGHTED_SPAN = 2**52  # microseconds, about 142 years
MAX_SLICES = 1440  # of a day

_RATES = ("weights", "daily", "weekly", "ramp")

TIMEZONE = Parameter(
    "timezone",
    lambda value, name: zone_name(text(value, name)),
    None,
    level=2,
    synonyms=("tz", "time_zone"),
)


def _step(value: object, name: str) -> str:
    step = duration(value, name)
    require(parse_duration(step, name) > 0, f"{name} must be above 0, not {shown(value)}")
    return step


def _is_cyclic(p: Arguments) -> bool:
    return "daily" in p or "weekly" in p


def _is_template(p: Arguments) -> bool:
    return bool(placeholders_in(p["start"]) or placeholders_in(p["end"]))


def settle_instants(p: dict[str, Any], *keys: str) -> None:
    """Write these times in UTC. One that a schedule has yet to fill in is only checked."""
    name = p.get("timezone", "UTC")
    for key in keys:
        if placeholders_in(p[key]):
            p[key] = p[key].strip()
            example = fill(p[key], lambda each: "2026-01-31" + "T09:30:00Z" * ("date" not in each))
            parse_instant(example, f"{key}, once filled in,")
        else:
            p[key] = format_instant(
                parse_instant(p[key], key, UTC if name == "UTC" else zone(name))
            )


def _settle(p: dict[str, Any]) -> None:
    """Write the bounds in UTC, and keep the zone only where it still affects the values."""
    settle_instants(p, "start", "end")
    if not _is_template(p) and (p.get("timezone") == "UTC" or not _is_cyclic(p)):
        p.pop("timezone", None)


def _check(p: Arguments) -> None:
    require(len(p.get("daily", ())) <= MAX_SLICES, f"daily takes at most {MAX_SLICES:,} rates")
    require(len(p.get("weekly", range(7))) == 7, "weekly takes seven rates, Monday first")
    require(len(p.get("ramp", range(2))) > 1, "ramp takes two rates or more, from start to end")
    if _is_template(p):
        return
    span = parse_instant(p["end"], "end") - parse_instant(p["start"], "start")
    require(span > 0, f"start ({p['start']}) must be before end ({p['end']})")
    require(span >= len(p.get("weights", ())), "the window has fewer microseconds than weights")
    require(span >= len(p.get("ramp", ())) - 1, "the window has fewer microseconds than ramps")
    for key in p.keys() & _RATES:
        require(span <= MAX_WEIGHTED_SPAN, f"with {key}, the window may span at most 142 years")


FORMS = (
    Form(
        "timestamps",
        (
            Parameter("start", text, template=True, level=1),
            Parameter("end", text, template=True, level=1),
            WEIGHTS,
            Parameter("daily", weights, None, level=2),
            Parameter("weekly", weights, None, level=2),
            Parameter("ramp", weights, None, level=2),
            TIMEZONE,
            Parameter("step", _step, None, level=3),
        ),
        "timestamp[us, UTC]",
        'timestamps("2026-01-01", "2026-02-01")',
        law="families.times.timestamps",
        settle=_settle,
        check=_check,
        level=lambda p: 2 if _is_template(p) else 1,
        type="timestamp",
        always_sound=lambda p: sum(key in p for key in _RATES) < 2 and not _is_cyclic(p),
        hints={
            "hourly": "give 24 rates as daily=[...]",
            **dict.fromkeys(
                ("freq", "interval", "every"),
                "step floors random times to a grid, and sequence(start, step) gives every step",
            ),
        },
    ),
)
