"""Workers on hosts of their own share a root, and are cut off from Redis while they can write.

It exits 1 if a job is lost, a dataset is wrong, staging is left, a worker changes anything after
its job was finished, replaced or cancelled, or a recovery takes over 30 s. The logs are then kept.
It needs root, iproute2 and nftables, and says so where it lacks them.
"""

import argparse
import os
import random
import signal
import statistics
import sys
import tempfile
import time
import traceback
from collections import defaultdict
from contextlib import ExitStack, closing
from pathlib import Path

from measure import describe_machine, heading, table
from rig.cluster import WORKERS
from rig.cuts import Cutter, plan
from rig.journal import Journal
from rig.network import RedisOnHost, network, why_not_here
from support.service import RECOVERY, Command

SIMULATED = """\
Simulated, on one Linux machine:
- Redis and each worker have a network namespace. Clients reach Redis by a Unix socket.
- A cut drops a worker's requests, Redis's replies, or both, with no error to either side.
- A stalled step is stopped by a signal until its job has met its fate, and then goes on, cut off.
Not run: NFS or S3 as the shared root, and clocks that differ."""


def strike_all(options, logs, journal):
    """Yield each cut with its recovery. Nothing that this starts or makes outlasts it."""
    root, choices = logs / "root", random.Random(options.seed)
    with ExitStack() as stack:
        hosts = stack.enter_context(network(WORKERS))
        server, workers = stack.enter_context(closing(RedisOnHost(hosts))), []
        for number in range(WORKERS):
            log, prefix = logs / f"worker-{number}.log", hosts.on_host(number)
            arguments = "--root", root, "--concurrency", 1, "--broker", hosts.redis_url(number)
            workers.append(Command(log, "worker", *arguments, prefix=prefix))
            stack.callback(workers[-1].kill)
        for worker in workers:
            worker.ready()
        cutter = Cutter(hosts, server, workers, root, journal, choices)
        for number, cut in enumerate(plan(options.faults, choices)):
            yield cut, cutter.strike(cut, f"cut-{number}")


def report(results, journal, seed, seconds):
    heading(f"{len(results)} cuts between hosts, seed {seed}")
    groups = defaultdict(list)
    for cut, recovery in results:
        groups[cut.direction].append(recovery)
    rows = []
    for direction, recoveries in sorted(groups.items()):
        columns = zip(*recoveries, strict=True)
        figures = [f"{of(times):.1f}" for times in columns for of in (statistics.median, max)]
        rows.append((direction, len(recoveries), *figures))
    job, worker = "Job ends after the cut: median, s", "Worker is back after its end: median, s"
    table(("Dropped", "Count", job, "worst, s", worker, "worst, s"), rows)
    counts, worst = journal.counts, max((max(recovery) for _, recovery in results), default=0)
    print(
        f"\n{len(results)} faults dropped {counts['packets dropped']:,} packets; "
        f"the worst recovery took {worst:.1f} s\n"
        f"{counts['lost']} jobs were lost and {counts['wrong']} wrong, {counts['staging left']} "
        f"left staging, and {counts['changed']} workers changed something when they came back\n"
        f"It took {seconds / 60:.1f} minutes\n\n{SIMULATED}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=18, help="54 cover every kind once")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.faults < 1:
        parser.error("give at least one fault")
    if reason := why_not_here():
        print(f"SKIPPED: workers on several hosts, since {reason}.")
        return 0
    for number in (signal.SIGTERM, signal.SIGHUP):  # The namespaces must be removed then too.
        signal.signal(number, signal.default_int_handler)
    describe_machine()
    logs = Path(tempfile.mkdtemp(prefix="presorted-chaos-")).resolve()
    print(f"Logs are in {logs}", flush=True)
    journal, results, started = Journal(logs / "chaos.log"), [], time.monotonic()
    try:
        with closing(strike_all(options, logs, journal)) as strikes:
            for cut, recovery in strikes:
                results.append((cut, recovery))
                text = f"{cut}: {recovery.job:.1f} s for the job, {recovery.worker:.1f} s to return"
                print(text, flush=True)
                if max(recovery) > RECOVERY:
                    journal.problem(
                        "slow", f"{text}, at a load average of {os.getloadavg()[0]:.0f}"
                    )
    except (Exception, KeyboardInterrupt):
        journal.problem("broken run", traceback.format_exc())
    report(results, journal, options.seed, time.monotonic() - started)
    return journal.conclude()


if __name__ == "__main__":
    sys.exit(main())
