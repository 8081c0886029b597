"""A worker's log, which has one line for each event, and never a password."""

import logging
import time

from presorted_worker.queue.broker import Broker

log = logging.getLogger("presorted.worker")


class _OneLine(logging.Formatter):
    def __init__(self, broker: Broker) -> None:
        super().__init__()
        self._broker = broker

    def format(self, record: logging.LogRecord) -> str:
        text = " ".join(self._broker.redact(record.getMessage()).split())
        text = "".join(c if c.isprintable() else "?" for c in text)
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return f"{when} {record.levelname} {text}"


def configure(broker: Broker, *, quiet: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine(broker))
    for name, level in (("", logging.CRITICAL), (log.name, logging.INFO)):
        logger = logging.getLogger(name)
        logger.handlers = [handler]
        logger.propagate = False
        logger.setLevel(logging.CRITICAL if quiet else level)
    storage = logging.getLogger("presorted")
    if not storage.handlers:  # as in a pool, where no command prints the warnings of `dataset/`
        storage.handlers = [handler]
        storage.propagate = False
        storage.setLevel(logging.WARNING)
