"""The tables of one file, which join only if all of them are built.

Each dataset is published by itself, so an end that leaves some old and some new says which.
"""

from collections.abc import Sequence
from contextlib import suppress

from presorted_worker.spec.errors import PresortedError
from presorted_worker.spec.job import Request

_NAMED = 10  # A message names so many outputs of each kind.


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def describe_mix(new: Sequence[str], others: dict[str, list[str]]) -> str | None:
    """Say which outputs are new and how the `others` stand, if there are some of each."""
    if not new or not any(others.values()):
        return None
    groups = {"new": new} | others
    states = "; ".join(f"{state}: {_listed(names)}" for state, names in groups.items() if names)
    return (
        f"only some of the file's datasets are built, so tables may not join ({states}). "
        "To finish, mend any cause and repeat the command, which keeps what is built"
    )


def describe_outputs(requests: Sequence[Request]) -> str | None:
    """Say which outputs are new, old or absent, by their files, unless all are alike."""
    from presorted_worker.dataset.staging.output_contents import is_dataset, is_published
    from presorted_worker.dataset.storage.location import Location

    new = []
    old = []
    absent = []
    with suppress(OSError, PresortedError):
        for request in requests:
            location = Location.parse(request.out)
            if is_published(location, request.spec):
                new.append(request.out)
            elif is_dataset(location):
                old.append(request.out)
            else:
                absent.append(request.out)
    return describe_mix(new, {"still old": old, "absent": absent})
