"""The Celery app. Its one task has no arguments: a message only wakes a slot to look for work.

So a message that is lost, doubled or stuck in a dead worker costs nothing but a moment.
"""

from typing import Any

from celery import Celery
from kombu.exceptions import KombuError

from presorted_worker.queue.broker import TIMEOUT, Broker
from presorted_worker.queue.store import WAKE_QUEUE

TASK = "presorted.work"


def create_app(broker: Broker) -> Any:
    app = Celery("presorted", set_as_current=False, fixups=[])
    app.conf.update(
        broker.celery_settings(),
        task_default_queue=WAKE_QUEUE,
        task_serializer="json",
        accept_content=["json"],
        task_ignore_result=True,
        task_publish_retry=False,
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


def send(app: Any, broker: Broker, count: int) -> None:
    with broker.errors(KombuError), app.connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)
        producer = app.amqp.Producer(connection, auto_declare=False)
        for _ in range(count):
            app.send_task(TASK, producer=producer, ignore_result=True)
