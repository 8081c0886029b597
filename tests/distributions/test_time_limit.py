"""Laws that SciPy would take hours over, with the GIL held."""

import os
import signal
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from scipy import stats

import presorted
from presorted_worker.distributions import time_limit
from presorted_worker.distributions.numerics.discrete import Discrete
from presorted_worker.distributions.scipy_stats import second_process
from presorted_worker.spec.errors import InputError
from support.command import until
from support.laws import draw

EXTREME = "scipy.hypergeom(1e6, 5e5, 2e5)"


def servers():
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):  # another thread may be stopping it just now
            if child.status() != "zombie" and "scipy_server" in " ".join(child.cmdline()):
                found.append(child)
    return found


def ask():
    return second_process.call("nbinom", "cdf", np.array([[99_000, 100_000]]), n=100_000, p=0.5)


@pytest.mark.slow
def test_the_second_process_answers_as_scipy_does_even_after_it_was_killed():
    expected = stats.nbinom.cdf([[99_000, 100_000]], 100_000, 0.5)
    assert np.array_equal(ask(), expected)
    (server,) = servers()
    server.terminate()
    assert np.array_equal(ask(), expected)
    with pytest.raises(RuntimeError, match="argument"):
        second_process.call("nbinom", "cdf", 1, n=5)


def test_a_call_that_holds_the_gil_is_refused_within_the_limit_and_stopped(monkeypatch):
    ask()
    monkeypatch.setattr(time_limit, "SECONDS", 0.3)
    with pytest.raises(InputError, match=r"ksone\(n=1e5\): its quantiles took over 0\.3 s"):
        draw("scipy.ksone(100000)", 10**6)
    until(lambda: not servers())


@pytest.mark.slow
def test_ctrl_c_ends_such_a_call():
    ask()
    (server,) = servers()
    idle = server.cpu_times().user

    def press():
        until(lambda: server.cpu_times().user > idle + 0.1)
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Thread(target=press).start()
            draw("scipy.ksone(100000)", 10**6)
    finally:
        signal.signal(signal.SIGINT, handler)
    until(lambda: not servers())


def test_ordinary_laws_start_no_process(monkeypatch):
    monkeypatch.setattr(second_process, "call", None)
    for distribution in ("t(1e6)", "weibull_min(1.5, scale=1e9)", "geom(1e-9)", "nbinom(50, 0.1)"):
        assert len(draw(f"scipy.{distribution}", 11)) == 11


def test_nested_work_shares_one_limit():
    def spend():
        time_limit.charge(0.6 * time_limit.SECONDS)
        return time_limit.seconds_left()

    assert time_limit.within_limit(spend) > 0
    with pytest.raises(time_limit.OutOfTime):
        time_limit.within_limit(lambda: [time_limit.within_limit(spend) for _ in range(2)])


@pytest.mark.skipif(not hasattr(time, "pthread_getcpuclockid"), reason="no clocks of other threads")
def test_only_the_time_of_the_set_up_itself_counts(monkeypatch):
    def spin():
        stop = time.thread_time() + 0.4
        while time.thread_time() < stop:
            pass

    def wait_for_a_busy_thread():
        other = threading.Thread(target=spin)
        other.start()
        other.join()
        return time_limit.seconds_left()

    monkeypatch.setattr(time_limit, "SECONDS", 0.2)
    monkeypatch.setattr(time_limit, "_PATIENCE", 300)  # so that a busy machine is not the cause
    assert time_limit.within_limit(wait_for_a_busy_thread) > 0.1
    with pytest.raises(time_limit.OutOfTime):
        time_limit.within_limit(lambda: (spin(), time_limit.seconds_left()))


def test_a_law_that_needs_a_slow_search_for_every_row_is_refused(monkeypatch):
    def flat(seconds):
        def cdf(k):
            stop = time.thread_time() + seconds * len(k)
            while time.thread_time() < stop:
                pass
            return (k + 1) / 2**56

        return Discrete(cdf=cdf, sf=lambda k: 1 - cdf(k), pmf=None, support=(0, 2**56 - 1))

    flat(0).prepare(10**9)
    monkeypatch.setattr(time_limit, "SECONDS", 10)
    with pytest.raises(InputError, match="so slow and rough that a row takes"):
        flat(3e-6).prepare(10**9)


@pytest.mark.slow
def test_a_pool_process_builds_a_law_that_needs_the_second_process(shared_service):
    service = shared_service
    service.client.submit(10_000, distribution=EXTREME, seed=1, out="a").wait(120)
    assert np.array_equal(presorted.open(service.root / "a").read(), draw(EXTREME, 10_000))
