"""At each run, a schedule fills in {date}, {date-1}, {date+7}, {at} and {previous}."""

import re
from collections.abc import Callable

from presorted_worker.spec.errors import InputError, quoted

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
SHIFTED_DATE = re.compile(r"date[+-][0-9]{1,5}")
KNOWN = re.compile(rf"date|{SHIFTED_DATE.pattern}|at|previous")


def placeholders_in(text: str) -> list[str]:
    """Return the names between braces, such as "date-1", and refuse any that is unknown."""
    names: list[str] = PLACEHOLDER.findall(text)
    for name in names:
        if not KNOWN.fullmatch(name):
            raise InputError(
                f"unknown placeholder {quoted('{' + name + '}')}; "
                "a schedule fills in {date}, {date-1}, {date+7}, {at} and {previous}"
            )
    return names


def fill(text: str, value_of: Callable[[str], str]) -> str:
    return PLACEHOLDER.sub(lambda match: value_of(match[1]), text)
