"""Timing in turns, so that a noisy machine treats every contender alike."""

import os
import platform
import re
import statistics
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

PRESORTED = str(Path(sys.executable).with_name("presorted"))


class Usage(NamedTuple):
    seconds: float
    cpu: float  # seconds, in all its processes
    largest: float  # peak resident memory of any one process, in MB
    total: float  # peak of the sum over all processes, in MB; shared pages count in each


def heading(text):
    print(f"\n## {text}\n", flush=True)


def describe_machine():
    memory = psutil.virtual_memory().total / 2**30
    print(f"{os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}")


def use_numpys_faster_sort():
    """On some AMD processors, NumPy's AVX-512 sort is several times slower than its AVX2 one.

    If so, this starts the program again without it, so that NumPy competes at its best.
    """
    name, features = "NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR"
    if name not in os.environ and platform.machine() == "x86_64":
        code = "import numpy, timeit; x = numpy.random.rand(10**6); "
        code += "print(min(timeit.repeat(lambda: numpy.sort(x), number=1)))"
        default, without = (
            float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | setting))
            for setting in ({}, {name: features})
        )
        if without < default / 1.2:
            print(f"NumPy sorts {default / without:.1f} times as fast without AVX-512", flush=True)
            os.execve(sys.executable, sys.orig_argv, os.environ | {name: features})


def on_source_of(commit, folder):
    """Return the words that run a command on a release's source, with today's libraries.

    Without that commit in git, it says so and returns nothing.
    """
    project, source = Path(__file__).parents[1], folder / commit
    archive = subprocess.run(["git", "archive", commit], cwd=project, capture_output=True)
    if archive.returncode:
        print(f"A release is left out: the git history with {commit} is absent.")
        return ()
    source.mkdir()
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)
    return "env", f"PYTHONPATH={source}/client:{source}/worker"


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_turns(functions, rounds):
    """The seconds of each function in each round."""
    times = [[timed(function) for function in functions.values()] for _ in range(rounds)]
    return dict(zip(functions, zip(*times, strict=True), strict=True))


def medians(functions, rounds):
    return {name: statistics.median(times) for name, times in in_turns(functions, rounds).items()}


def _watch_memory(process, ended, peaks):
    while not ended.wait(0.25):
        with suppress(psutil.Error):
            family = (process, *process.children(recursive=True))
            sizes = [each.memory_info().rss / 1e6 for each in family]
            peaks[:] = max(peaks[0], *sizes), max(peaks[1], sum(sizes))


def _busy_seconds():
    times = psutil.cpu_times()
    return times.user + times.nice + times.system


def run(*command):
    """Run a command, sampling the memory of all its processes four times a second.

    One that prints just two numbers has timed itself: seconds, and CPU seconds. For any other, CPU
    time is the machine's, which includes the processes that the command kills and never waits for.
    """
    start, busy, peaks, ended = time.perf_counter(), _busy_seconds(), [0, 0], threading.Event()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = psutil.Popen(list(map(str, command)), **pipes)
    threading.Thread(target=_watch_memory, args=(process, ended, peaks)).start()
    output, errors = process.communicate()
    times = time.perf_counter() - start, _busy_seconds() - busy
    ended.set()
    if process.returncode:
        sys.exit(f"{command} failed: {output}{errors}")
    if re.fullmatch(r"[\d.e-]+ [\d.e-]+\n", output):
        times = map(float, output.split())
    return Usage(*times, *peaks)


def summary(usages):
    """The median times and the peak memory."""
    seconds, cpu, largest, total = zip(*usages, strict=True)
    return Usage(statistics.median(seconds), statistics.median(cpu), max(largest), max(total))


def spread(usages):
    times = [usage.seconds for usage in usages]
    if len(times) == 1:
        return f"{times[0]:.1f}"
    return f"{statistics.median(times):.1f} ({min(times):.1f} to {max(times):.1f})"
