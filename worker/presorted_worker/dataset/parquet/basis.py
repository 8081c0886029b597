"""What a part's values rest on beside its job: the corrections made, and the rules of time zones.

A part holds its basis under a footer key of its own, since earlier releases refuse a new field
under theirs. Nearly all jobs rest on nothing, and their parts have no such key.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import pyarrow.parquet as pq

from presorted_worker.dataset.parquet.footer import BadPart
from presorted_worker.spec.job import Spec
from presorted_worker.spec.zones import rules_digest

BASIS_KEY = "presorted.basis"


@dataclass(frozen=True)
class Basis:
    """The names of the corrections that a part has, and a digest of each zone's rules by name."""

    corrections: tuple[str, ...] = ()
    zones: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def stored_in(cls, metadata: pq.FileMetaData) -> Self:
        """Return a part's basis, which is empty if release 1.2 or an earlier one wrote it."""
        text = metadata.metadata.get(BASIS_KEY.encode())
        if text is None:
            return cls()
        try:
            record = json.loads(text)
            return cls(tuple(map(str, record["corrections"])), dict(record["zones"]))
        except (ValueError, TypeError, KeyError, RecursionError):
            raise BadPart("its footer is damaged") from None

    def __bool__(self) -> bool:
        return bool(self.corrections or self.zones)

    def footer_entries(self) -> dict[str, str]:
        return {BASIS_KEY: json.dumps(vars(self), separators=(",", ":"))} if self else {}


@lru_cache(maxsize=16)
def basis_of(spec: Spec) -> Basis:
    """Return the basis of the parts that this process would write."""
    forms = [spec.distribution, *(column.form for column in spec.with_columns)]
    named = {node.parameters.get("timezone", "UTC") for form in forms for node in form.walk()}
    zones = {name: rules_digest(name) for name in sorted(named - {"UTC"})}
    return Basis(tuple(sorted(each.name for each in spec.corrections)), zones)


def why_values_may_differ(spec: Spec, stored: Basis) -> list[str]:
    """Return each reason why a part with this basis may differ from what the job now gives."""
    present = basis_of(spec)
    reasons = [
        f"it was built before a correction ({each.sentence})"
        for each in spec.corrections
        if each.name not in stored.corrections
    ]
    if not set(stored.corrections) <= set(present.corrections):
        reasons.append("it was built by a newer presorted, which corrects its values")
    for name, digest in present.zones.items():
        if stored.zones.get(name) != digest:
            was = "was" if name in stored.zones else "was probably"  # Release 1.2 kept no record.
            reasons.append(
                f"it {was} built with other rules for {name} than the installed tzdata has"
            )
    return reasons
