"""Jobs in Redis, and the Celery workers that build them."""
