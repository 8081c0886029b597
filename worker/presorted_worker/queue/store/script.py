"""The one script that the Lua files are joined into, and the calling of its operations."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from presorted_worker.queue import timeouts
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.logs import log
from presorted_worker.queue.states import LOG_LINES, Event, Outcome, Phase, State, StepKind, Verdict
from presorted_worker.spec.errors import BrokerError
from presorted_worker.spec.job import LEVEL, STREAM

PREFIX = "presorted:"  # of every key

# Each file may use what those before it define.
_FILES = ("common", "workers", "holes", "texts", "jobs", "leases", "census", "schedules", "seams")
_CONSTANTS = {
    "PREFIX": PREFIX,
    "STREAM": STREAM,
    "LEVEL": LEVEL,
    **{name: value for name, value in vars(timeouts).items() if name.isupper()},
}
_PAGE = 200  # records in one round trip

Item = TypeVar("Item")


@cache
def _source() -> str:
    lines = [f"local {name} = {json.dumps(value)}" for name, value in _CONSTANTS.items()]
    for enum in (State, Phase, StepKind, Outcome, Verdict, Event):
        members = ", ".join(f"{member.name} = '{member}'" for member in enum)
        lines.append(f"local {enum.__name__} = {{{members}}}")
    lines += [Path(__file__).with_name(f"{name}.lua").read_text("utf-8") for name in _FILES]
    return "\n".join([*lines, "return main()"])


def _log_event(event: Mapping[str, Any]) -> None:
    level, words = LOG_LINES[Event(event["event"])]
    cause = f": {event['cause']}" if event.get("cause") else ""
    log.log(level, "job %s: %s%s", event["job"], words.format_map(event), cause)


def pages(items: Sequence[Item]) -> Iterator[list[Item]]:
    remaining = iter(items)
    while page := list(islice(remaining, _PAGE)):
        yield page


def without_nones(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out what is None, so that it is nil in Lua, where JSON's null would count as true."""
    return {name: value for name, value in fields.items() if value is not None}


class Script:
    def __init__(self, broker: Broker, *, logs_events: bool) -> None:
        self.broker = broker
        self._logs_events = logs_events
        self._redis: Any = broker.connect()
        self._run = self._redis.register_script(_source())

    @contextmanager
    def connection(self) -> Iterator[Any]:
        """Yield the Redis client, for reading. Its errors become `BrokerError`."""
        try:
            with self.broker.errors():
                yield self._redis
        except BrokerError:
            # After a failover the old primary still answers, but its address has moved on.
            self._redis.connection_pool.disconnect(inuse_connections=False)
            raise

    def call(self, operation: str, **arguments: Any) -> Any:
        """Call `op.OPERATION`, and return its result. An argument that is None is nil there."""
        payload = json.dumps(without_nones(arguments), ensure_ascii=False).encode(errors="replace")
        with self.connection():
            reply = json.loads(self._run(args=[operation, payload]))
        if self._logs_events:
            for event in reply["events"]:
                _log_event(event)
        return reply.get("result")

    def hashes(self, kind: str, names: Sequence[str]) -> Iterator[dict[str, str]]:
        """Yield the hash KIND:NAME for each name. It is empty if there is none."""
        for page in pages(names):
            with self.connection() as redis:
                pipeline = redis.pipeline(transaction=False)
                for name in page:
                    pipeline.hgetall(f"{PREFIX}{kind}:{name}")
                replies = pipeline.execute()
            yield from replies
