"""Work goes on in a thread after the main thread has ended, and where no thread can start."""

import subprocess
import sys
import threading

import numpy as np
import pytest

from presorted_worker.threads import ThreadPool
from support.outputs import holds

JOB = {"n": 1_400_000, "seed": 1, "rows_per_file": 600_000}
SCRIPT = f"""
import sys, threading

def late():
    threading.main_thread().join()
    import presorted
    for threads in (1, 2):
        data = presorted.build(out=f"{{sys.argv[1]}}/{{threads}}", threads=threads, **{JOB})
    print(presorted.verify(data).ok, len(presorted.sample(3_000_000, threads=2)))

threading.Thread(target=late).start()
"""


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_thread_imports_builds_verifies_and_samples(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "True 3000000\n")
    assert holds(tmp_path / "1", JOB)
    assert holds(tmp_path / "2", JOB)


def test_where_no_thread_can_start_the_caller_does_the_work(monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with ThreadPool(2) as pool:
        assert list(pool.map(np.square, range(4))) == [0, 1, 4, 9]


def test_a_pool_passes_on_errors_drops_cancelled_work_and_ends_its_threads():
    before, pool, go_on = set(threading.enumerate()), ThreadPool(1), threading.Event()
    with pytest.raises(ZeroDivisionError):
        pool.submit(divmod, 1, 0).result()
    pool.submit(go_on.wait)
    waiting = pool.submit(print)
    pool.shutdown(wait=False, cancel_futures=True)
    go_on.set()
    pool.shutdown(cancel_futures=True)
    assert waiting.cancelled()
    assert set(threading.enumerate()) <= before
