"""Forms of forms as queued jobs."""

from support.service import holds


def test_a_worker_builds_nested_forms_from_their_stored_text(shared_service):
    service = shared_service
    for out, text in (
        ("numbers", "round(mixture([truncate(normal, low=8), weibull(1/2)], [1, 3]), 2)"),
        ("times", 'timestamps("2026-03-08", "2026-03-09", daily=[1, 4], tz="America/New_York")'),
    ):
        service.client.submit(3000, distribution=text, seed=5, rows_per_file=1000, out=out).wait(60)
        assert holds(service.root / out, 3000, 5, distribution=text)
