"""A timeout may be a length of time in text, as a form's step may."""

import pytest

from support.command import cli


def test_a_timeout_may_have_a_unit(service):
    job = service.client.submit(10, out="a")
    with pytest.raises(TimeoutError, match=r"after 0\.02 s"):
        job.wait("20ms")
    waited = cli("wait", job.id, "--timeout", "0.001min", env=service.env, code=1)
    assert "after 0.06 s" in waited.stderr
