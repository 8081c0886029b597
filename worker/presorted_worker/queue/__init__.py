"""This package keeps jobs in Redis, and runs the Celery workers that build them."""
