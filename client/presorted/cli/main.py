"""The entry point: parses, dispatches, and turns each error into one line and an exit code."""

import importlib
import logging
import os
import sys
from collections.abc import Sequence

from presorted.cli.arguments import parse_arguments
from presorted.cli.interrupts import dependable_interrupts
from presorted.cli.terminal import say
from presorted_worker.spec.errors import BrokerError, InputError, PresortedError

FAILED, BAD_INPUT, NO_BROKER, INTERRUPTED = 1, 2, 3, 130


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def main(argv: Sequence[str] | None = None) -> int:
    # Nothing here uses BLAS, whose idle threads would spin on the CPUs for a while after import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logger = logging.getLogger("presorted")
    logger.handlers, logger.propagate = [_Notes()], False
    logger.setLevel(logging.INFO)
    try:
        with dependable_interrupts():
            options = parse_arguments(argv)
            module, function = options.handler.split(":")  # imported late: some take a second
            code = getattr(importlib.import_module(f"presorted.cli.{module}"), function)(options)
            sys.stdout.flush()
        return int(code or 0)
    except PresortedError as error:
        say(f"presorted: {error}")
        if isinstance(error, BrokerError):
            return NO_BROKER
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt as interrupt:
        say(f"presorted: {str(interrupt) or 'interrupted'}")
        return INTERRUPTED
    except MemoryError:
        say("presorted: out of memory")
        return FAILED
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit flushes it again
        if isinstance(error, BrokenPipeError):  # the reader, such as head, has all it wants
            return 0
        say(f"presorted: {error}")
        return FAILED
