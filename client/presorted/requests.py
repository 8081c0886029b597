"""Turns what a user typed into checked, frozen jobs.

The numerical layers are imported only for a distribution that needs them.
"""

import os
from pathlib import Path
from typing import Any, TypeAlias

from presorted_worker.spec.distribution import SCIPY, Distribution, UnknownForm, parse_distribution
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Request, Sample, Spec
from presorted_worker.spec.numbers import draw_seed

Count: TypeAlias = int | float | str  # 1000000, 1e6 or "1M"
Seed: TypeAlias = int | str | None
PathLike: TypeAlias = str | os.PathLike[str]

# Whatever the parser accepts of these can be sampled, at any n.
_ALWAYS_SOUND = {
    "uniform",
    "normal",
    "exponential",
    "choice",
    "histogram",
    "integers",
    "timestamps",
}


def resolve_distribution(text: object, folder: Path | None = None) -> Distribution:
    """The distribution as workers get it. A file it names is read now, relative to `folder`."""
    try:
        distribution = parse_distribution(text)
    except UnknownForm as error:
        from presorted_worker.distributions.families import FAMILIES

        if error.name in FAMILIES:
            meant = SCIPY + "".join(str(text).strip()[:80].splitlines())
            raise InputError(
                f"unknown distribution {error.name!r}; did you mean {meant}?"
            ) from None
        raise
    if distribution.name == "empirical":
        from presorted.inputs.empirical import read_empirical

        return read_empirical(distribution, folder or Path())
    if distribution.name.startswith(SCIPY):
        from presorted_worker.distributions.families import name_parameters

        return name_parameters(distribution)
    return distribution


def _fields(distribution: object, seed: Seed, others: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(distribution, Distribution):
        distribution = resolve_distribution(distribution)
    given = {name: value for name, value in others.items() if value is not None or name == "n"}
    return given | {"distribution": distribution, "seed": draw_seed() if seed is None else seed}


def make_sample(*, distribution: object, seed: Seed, **others: Any) -> Sample:
    return Sample(**_fields(distribution, seed, others))


def make_request(
    *,
    out: str,
    overwrite: bool = False,
    distribution: object = "uniform",
    seed: Seed = None,
    **others: Any,
) -> Request:
    """`others` are the remaining fields of `Spec`; one that is None takes its default."""
    spec = Spec(**_fields(distribution, seed, others))
    if spec.distribution.name not in _ALWAYS_SOUND:
        from presorted_worker.distributions.catalog import law_for

        law_for(spec.distribution, spec.n)
    return Request(spec, out, overwrite, seed_drawn=seed is None)
