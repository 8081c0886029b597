"""The calls that store and read the shared texts of large specs."""

import json
from collections.abc import Sequence
from typing import Any

from presorted_worker.queue.large_specs import Texts, digest_of
from presorted_worker.queue.store.script import PREFIX, Script, without_nones
from presorted_worker.spec.errors import InputError

_MOST_REMEMBERED = 20_000_000  # characters, or some ten of the largest specs


class TextStore:
    def __init__(self, script: Script) -> None:
        self._script = script
        self._values: dict[str, Any] = {}
        self._characters = 0

    def call_with(self, texts: Texts, operation: str, **arguments: Any) -> Any:
        """Call an operation whose records refer to `texts`. Send those only if Redis lacks one."""
        if not texts:
            return self._script.call(operation, **arguments)
        call = {"name": operation, "arguments": without_nones(arguments), "digests": [*texts]}
        reply = self._script.call("with_texts", **call, texts={})
        if reply is False:
            reply = self._script.call("with_texts", **call, texts=texts)
        return dict(reply).get("result")

    def read(self, digests: Sequence[str]) -> list[Any]:
        """Return the value of each shared text. One that was read lately is not fetched again."""
        if self._characters > _MOST_REMEMBERED:
            self._values = {}
            self._characters = 0
        values = self._values  # Another thread may start afresh meanwhile.
        if unread := list(set(digests) - values.keys()):
            with self._script.connection() as redis:
                texts = redis.mget([f"{PREFIX}text:{digest}" for digest in unread])
            for digest, text in zip(unread, texts, strict=True):
                if text is None or digest_of(text) != digest:
                    raise InputError(
                        "Redis has lost part of this large spec, as it may if it evicts keys; "
                        "submit the job again, or add its schedule again with --replace"
                    )
                values[digest] = json.loads(text)
                self._characters += len(text)
        return [values[digest] for digest in digests]
