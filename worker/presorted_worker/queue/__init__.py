"""The queue of jobs in Redis, and the Celery workers that build them."""
