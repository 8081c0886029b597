"""Timing in turns, so that a noisy machine treats every contender alike."""

import os
import platform
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

PRESORTED = str(Path(sys.executable).with_name("presorted"))


class Usage(NamedTuple):
    seconds: float
    largest: float  # peak resident memory of any one process, in MB
    total: float  # peak of the sum over all processes, in MB; shared pages count in each


def heading(text):
    print(f"\n## {text}\n", flush=True)


def describe_machine():
    memory = psutil.virtual_memory().total / 2**30
    print(f"{os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}")


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def medians(functions, rounds):
    """Median seconds of each function, called in turn."""
    times = [[timed(function) for function in functions.values()] for _ in range(rounds)]
    return dict(zip(functions, map(statistics.median, zip(*times, strict=True)), strict=True))


def run(*command):
    """Run a command, sampling the memory of all its processes five times a second."""
    start, largest, total = time.perf_counter(), 0, 0
    process = psutil.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    while True:
        with suppress(psutil.TimeoutExpired):
            code = process.wait(0.2)
            break
        with suppress(psutil.Error):
            sizes = [
                each.memory_info().rss for each in (process, *process.children(recursive=True))
            ]
            largest, total = max(largest, *sizes), max(total, sum(sizes))
    seconds = time.perf_counter() - start
    if code:
        sys.exit(f"{command} failed: {process.stderr.read().decode()}")
    return Usage(seconds, largest / 1e6, total / 1e6)


def summary(usages):
    """The median time and the peak memory."""
    seconds, largest, total = zip(*usages, strict=True)
    return Usage(statistics.median(seconds), max(largest), max(total))


def spread(usages):
    times = [usage.seconds for usage in usages]
    return f"{statistics.median(times):.1f} ({min(times):.1f} to {max(times):.1f})"
