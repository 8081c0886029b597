"""The Celery app, whose one task has no arguments, and only wakes a slot to find work.

So a message that is lost, doubled or stuck in a dead worker costs nothing but a moment. The
messages come from `store/workers.lua`, and only a worker's pool ever loads Celery.
"""

from typing import Any

from celery import Celery
from kombu import Queue

from presorted_worker.queue.broker import TIMEOUT, Broker
from presorted_worker.queue.store.workers import WAKE_QUEUE


def create_app(broker: Broker) -> Any:
    app = Celery("presorted", fixups=[])
    app.conf.update(
        broker.celery_settings(),
        task_default_queue=WAKE_QUEUE,
        # Declaring it would write a key outside presorted's prefix, which an ACL may forbid.
        task_queues=[Queue(WAKE_QUEUE, no_declare=True)],
        accept_content=["json"],
        task_ignore_result=True,
        # Late acknowledgement and prefetching each let a Redis restart kill or stall a worker.
        # Leases do the recovering.
        task_acks_late=False,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=60,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            "socket_timeout": TIMEOUT,
            "socket_connect_timeout": TIMEOUT,
            "ack_emulation": False,
            "priority_steps": [0],
        },
    )
    return app
