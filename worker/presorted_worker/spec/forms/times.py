"""The forms that give times: `timestamps` of random arrivals, and an evenly spaced `sequence`.

A sequence may give numbers too.
"""

from datetime import UTC
from typing import Any

from presorted_worker.spec.forms.arguments import (
    WEIGHTS,
    duration,
    int64,
    real,
    require,
    shown,
    text,
    weights,
)
from presorted_worker.spec.forms.form import Arguments, Form, Parameter
from presorted_worker.spec.times import (
    CALENDAR_STEPS,
    check_placeholders,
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


def _time_step(value: object, name: str) -> str:
    """Convert a step of the calendar, such as "month", or else a length of time."""
    word = value.strip().lower() if isinstance(value, str) else ""
    if word in CALENDAR_STEPS:
        return word
    steps = ", ".join(f'"{each}"' for each in CALENDAR_STEPS)
    advice = f'{name} must be a length such as "10s" or "1h", or one of {steps}'
    require(not word.isalpha(), f"{advice}, not {shown(value)}")
    return duration(value, name)


def _grid_step(value: object, name: str) -> str:
    step = _time_step(value, name)
    is_forward = step in CALENDAR_STEPS or parse_duration(step, name) > 0
    require(is_forward, f"{name} must be above 0, not {shown(value)}")
    return step


def follows_calendar(p: Arguments) -> bool:
    """Say whether a form's step is one of the calendar."""
    return p.get("step") in CALENDAR_STEPS


def _is_cyclic(p: Arguments) -> bool:
    return "daily" in p or "weekly" in p


def _is_template(p: Arguments) -> bool:
    return bool(placeholders_in(p["start"]) or placeholders_in(p["end"]))


def _settle_instants(p: dict[str, Any], *keys: str) -> None:
    """Write these times in UTC. One that a schedule has yet to fill in is only checked."""
    name = p.get("timezone", "UTC")
    rules = UTC if name == "UTC" else zone(name)
    for key in keys:
        if placeholders_in(p[key]):
            p[key] = p[key].strip()
            check_placeholders(p[key], key)
        else:
            p[key] = format_instant(parse_instant(p[key], key, rules))


def _settle_timestamps(p: dict[str, Any]) -> None:
    """Write the bounds in UTC, and keep the zone only where it still affects the values."""
    _settle_instants(p, "start", "end")
    needs_zone = _is_cyclic(p) or follows_calendar(p)
    if not _is_template(p) and (p.get("timezone") == "UTC" or not needs_zone):
        p.pop("timezone", None)


def _timestamps_level(p: Arguments) -> int:
    if follows_calendar(p):
        return 4
    return 2 if _is_template(p) else 1


def _check_timestamps(p: Arguments) -> None:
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


def _number(value: object, name: str) -> int | float:
    number = real(value, name)
    return int64(value, name) if number.is_integer() else number


def _start(value: object, name: str) -> int | float | str:
    return value if isinstance(value, str) else _number(value, name)


def _each(value: object, name: str) -> int:
    rows = int64(value, name)
    require(rows > 0, f"{name} must be 1 or more, not {rows}")
    return rows


def _settle_sequence(p: dict[str, Any]) -> None:
    """Convert the step as the start requires, and leave out what only repeats a default."""
    step = p["step"]
    if isinstance(p["start"], str):
        _settle_instants(p, "start")
        p["step"] = _time_step(step, "step")
        needs_zone = follows_calendar(p) and p.get("timezone") != "UTC"
        if not needs_zone and not placeholders_in(p["start"]):
            p.pop("timezone", None)
    else:
        needs_time = 'needs a start that is a time, such as "2026-01-01"'
        require(not isinstance(step, str), f"the step {shown(step)} {needs_time}")
        require("timezone" not in p, f"a timezone {needs_time}")
        p["step"] = _number(step, "step")
    require(p["step"] not in (0, "0s"), "step must not be 0; to repeat a value, give each")
    for name in ("step", "each"):
        if p[name] == 1:
            del p[name]


def _sequence_type(p: Arguments) -> str:
    if isinstance(p["start"], str):
        return "timestamp"
    return "float64" if float in map(type, p.values()) else "int64"


def _sequence_level(p: Arguments) -> int:
    if follows_calendar(p):
        return 4
    return 2 if _sequence_type(p) == "int64" else 3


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
            Parameter("step", _grid_step, None, level=3),
        ),
        "timestamp[us, UTC]",
        'timestamps("2026-01-01", "2026-02-01")',
        law="families.times.timestamps",
        settle=_settle_timestamps,
        check=_check_timestamps,
        level=_timestamps_level,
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
    Form(
        "sequence",
        (
            Parameter("start", _start, 0, template=True, level=2),
            Parameter("step", lambda value, _: value, 1, level=3, synonyms=("by",)),
            Parameter("each", _each, 1, level=3),
            TIMEZONE,
        ),
        "int64, float64 or timestamp",
        'sequence("2026-01-01", step="10s", each=1000)',
        law="families.sequence.sequence",
        settle=_settle_sequence,
        hints=dict.fromkeys(("stop", "end"), "the job's n says where it ends"),
        level=_sequence_level,
        key_level=3,
        type=_sequence_type,
        sampler="sequence",
        from_row=True,
    ),
)
