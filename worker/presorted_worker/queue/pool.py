"""The Celery prefork worker, a program that the supervisor starts and whose output it reads.

Its slots are forked from it or, as on macOS, spawned afresh. So all that a slot needs comes from
importing this module and from the environment, and nothing from the memory of its parent.
"""

import gc
import json
import logging
import os
import signal
import sys
import warnings
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from celery import shared_task, signals
from celery.exceptions import WorkerLostError
from kombu.exceptions import VersionMismatch

from presorted_worker.queue import logs
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.celery_app import create_app
from presorted_worker.queue.pool_process import SETTINGS_VARIABLE, News, PoolSettings
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.workers import WAKE_TASK
from presorted_worker.spec.errors import BrokerError

if TYPE_CHECKING:
    from presorted_worker.queue.slot import Slot

_HAND_BACK = signal.SIGURG  # tells slots to stop; a process that has no handler yet ignores it

_settings = PoolSettings(**json.loads(os.environ[SETTINGS_VARIABLE]))
_broker = Broker(_settings.broker)
_stopping = False


def _tell(news: News, text: str = "") -> None:
    line = " ".join(_broker.redact(f"{news} {text}").split())[:1000]
    os.write(1, f"{line}\n".encode(errors="replace"))


def _tell_error(error: BaseException) -> None:
    _tell(News.ERROR, f"{type(error).__name__}: {error}")


class _CeleryErrors(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(News.ERROR, record.getMessage())


def _stop(*_: object) -> None:
    global _stopping
    _stopping = True


@cache
def _load() -> None:
    """Load the kernels. A forked slot inherits them, and so shares the work and the memory."""
    logs.configure(_broker, quiet=_settings.root is None)
    # Pass on only Celery's fatal errors: the supervisor reports outages and lost steps itself.
    logging.getLogger().handlers = [_CeleryErrors(logging.CRITICAL)]
    warnings.simplefilter("ignore")  # Celery's advice to its own users
    gc.disable()  # loading makes a great many objects, and no garbage to speak of
    from presorted_worker.queue.slot import load_kernels  # here, where an error is reported
    from presorted_worker.sampling.kernel_cache import miss_listeners

    miss_listeners.append(lambda: _tell(News.COMPILING))
    load_kernels()
    gc.freeze()
    gc.enable()


@cache
def _slot() -> "Slot":
    from presorted_worker.queue.slot import Slot

    store = Store(_broker, logs_events=True)
    return Slot(store, _settings, lambda: _stopping, lambda rows: _tell(News.BUILT, str(rows)))


def work(task: Any) -> None:
    _slot().work(task.request.id)


def _on_slot_start(**_: Any) -> None:
    signal.signal(_HAND_BACK, _stop)
    signal.siginterrupt(_HAND_BACK, False)
    try:
        _load()
        _slot()
    except Exception as error:
        _tell_error(error)
    else:
        _tell(News.SLOT_READY)


def _on_failure(task_id: str, exception: BaseException, **_: Any) -> None:
    error = getattr(exception, "exc", exception)
    if not isinstance(error, WorkerLostError):
        _tell_error(error)
        return
    # The lease would run out by itself, but later, and without naming the signal.
    how = str(error).removeprefix("Worker exited prematurely: ").split(" Job:")[0]
    with suppress(BrokerError):
        cause = None if _stopping else f"its process ended with {how}"
        Store(_broker, logs_events=True).leases.abandon("task", task_id, cause)


def _on_shutdown(**_: Any) -> None:
    _stop()
    os.killpg(os.getpid(), _HAND_BACK)  # the tether made this process the leader of its group


shared_task(name=WAKE_TASK, bind=True)(work)
signals.worker_process_init.connect(_on_slot_start)
signals.task_failure.connect(_on_failure)
signals.worker_shutting_down.connect(_on_shutdown)
signals.worker_before_create_process.connect(lambda **_: _tell(News.SLOT_STARTING), weak=False)
signals.worker_ready.connect(lambda **_: _tell(News.LISTENING), weak=False)
signals.setup_logging.connect(lambda **_: None, weak=False)  # keeps Celery's hands off the log


def _version_mismatch(app: Any) -> str | None:
    """Return kombu's complaint if redis-py is too old for it, which pip does not prevent."""
    try:
        with app.connection_for_read() as connection:
            connection.channel()
    except VersionMismatch as error:
        return str(error)
    except Exception:
        pass  # Celery meets any other error again, and waits out an outage
    return None


def main() -> int:
    try:
        app = create_app(_broker)
        if complaint := _version_mismatch(app):
            remedy = "run `pip install --upgrade redis`"
            _tell(News.UNFIT, f"the installed kombu and redis-py do not fit: {complaint}; {remedy}")
            return 1
        _load()
        worker = app.Worker(
            hostname=_settings.name,
            pool="prefork",
            concurrency=_settings.concurrency,
            quiet=True,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        worker.start()
    except Exception as error:
        _tell_error(error)
        return 1
    return int(worker.exitcode or 0)


if __name__ == "__main__":
    sys.exit(main())
