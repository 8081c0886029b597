"""Random faults over many concurrent jobs and a schedule, first on a disk and then in a bucket.

Exits 1 if a job is lost, a dataset is wrong, a reader sees an unpublished row, staging is left, or
work does not go on within 10 s of a fault's end. The logs are then kept. A fault that hits nothing
is not counted, and is repeated.
"""

import argparse
import logging
import os
import signal
import statistics
import sys
import tempfile
import time
import traceback
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from measure import describe_machine, heading, table
from rig import storage as storages
from rig.cluster import Cluster
from rig.faults import FAULTS
from rig.journal import Journal
from rig.run import Run

BUCKET_SHARE = 0.12  # of the faults
MOST_PROBLEMS = 50
SIMULATED = """\
Simulated, on one Linux machine:
- Workers and Redis are real processes, which are killed, stopped or told to exit by signals.
- A failover is Redis's own FAILOVER to a replica, which loses no write. The old primary stays up,
  read-only, and the address, a link to a Unix socket, moves once it has refused a write.
- A full Redis has its maxmemory set below what it uses.
- The root is taken away by renaming it, half the time with an empty folder left in its place.
- {disk}
- S3 is moto, behind a proxy that answers 500 or 503, hangs up, holds requests for up to 2 s, or
  answers 200 to a copy or a deletion that it does not make.
- A schedule misses nights by having its next fire time set back in Redis.
- DuckDB (on the disk only), Polars and PyArrow query the folders below the root in turn, bare and
  by recursive glob. An output that is swapped during a query need not be whole in that query, nor
  on S3 one without its _SUCCESS.
Not run: AWS, macOS, NFS, a power cut. `hosts.py` cuts the network."""
FULL_DISK = "The disk is a small tmpfs. A job that fails when it is filled is retried afterwards."
NO_FULL_DISK = "SKIPPED: the full disk, since this user may not mount a tmpfs."


class Chaos:
    def __init__(self, options, logs):
        self.options, self.logs, self.journal = options, logs, Journal(logs / "chaos.log")
        self.recoveries, self.longest, self.can_fill = defaultdict(list), 0.0, False
        self.started = time.monotonic()

    @property
    def struck(self):
        return sum(map(len, self.recoveries.values()))

    def run(self):
        in_bucket = round(self.options.faults * self.options.bucket_share)
        with storages.disk(self.logs / "storage") as disk:
            self.can_fill = disk.can_fill
            self._run_on(disk, self.options.faults - in_bucket)
        with storages.bucket() as bucket:
            self._run_on(bucket, self.options.faults - self.struck)
        assert self.struck == self.options.faults, "those faults cannot be staged here"

    def _run_on(self, storage, count):
        if not count:
            return
        (logs := self.logs / storage.name).mkdir()
        with closing(Cluster(self.options.server, storage.url, logs)) as cluster:
            run = Run(cluster, storage, self.journal, self.options.seed)
            for fault in run.plan(count, self.options.only):
                seconds = run.strike(fault)
                self.recoveries[storage.name, fault.name].append(seconds)
                assert len(self.journal.problems) < MOST_PROBLEMS, "too many problems to go on"
                if self.struck % 10 == 0:
                    print(
                        f"{time.monotonic() - self.started:5.0f} s: {self.struck} faults, "
                        f"{self.journal.counts['done']:,} jobs done, "
                        f"{len(self.journal.problems)} problems",
                        flush=True,
                    )
            run.finish()
            self.longest = max(self.longest, run.clients.longest)

    def report(self):
        heading(f"{self.struck} faults that hit, seed {self.options.seed}")
        rows = [
            (name, where, len(times), f"{statistics.median(times):.1f}", f"{max(times):.1f}")
            for (where, name), times in sorted(self.recoveries.items())
        ]
        table(("Fault", "Root", "Count", "Work goes on: median, s", "worst, s"), rows)
        n = self.journal.counts
        stalls = sum(
            log.read_text().count("left work waiting") for log in self.logs.glob("*/*.log")
        )
        print(
            f"\n{n['done']:,} jobs done ({n['partitioned tables']:,} partitioned tables, "
            f"{n['overwrites']:,} overwrites), {n['lost']} lost, {n['wrong']} wrong; "
            f"the longest took {self.longest:.0f} s\n"
            f"{n['schedules']:,} schedules of slices were replaced, rebuilt and compared; "
            f"{n['schedules that made up their nights']:,} made up missed nights first, and an "
            f"emptied Redis had one added again {n['schedules added again']:,} times\n"
            f"{n['retried after a full disk']:,} failed on the full disk and were retried; "
            f"a full Redis refused {n['refused by a full Redis']:,} submissions\n"
            f"{n['queries']:,} queries proved {n['rows proved']:,} rows, with "
            f"{n['unpublished']} sightings of unpublished ones; {n['queries across a commit']:,} "
            f"crossed a commit, of which {n['queries that failed across a commit']:,} failed\n"
            f"Staging was left in {n['staging left']} roots; "
            f"{n['misses']} more faults hit nothing and were repeated\n"
            f"{n['false starts']} workers started while Redis was away, and were started again\n"
            f"{stalls} pools left work waiting, and were restarted by their workers\n"
            f"It took {(time.monotonic() - self.started) / 60:.1f} minutes\n"
        )
        print(SIMULATED.format(disk=FULL_DISK if self.can_fill else NO_FULL_DISK))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--server", choices=["embedded", "redis-server"], default="embedded")
    parser.add_argument("--bucket-share", type=float, default=BUCKET_SHARE, help="of the faults")
    parser.add_argument("--only", action="append", choices=[each.name for each in FAULTS])
    options = parser.parse_args()
    if options.faults < 1 or not 0 <= options.bucket_share <= 1:
        parser.error("give at least one fault, and a share from 0 to 1")
    os.environ["RUST_BACKTRACE"] = "0"  # Polars can panic at a file that is swapped under it
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the tmpfs is unmounted
    logging.disable()  # every client would report every outage
    describe_machine()
    chaos = Chaos(options, Path(tempfile.mkdtemp(prefix="presorted-chaos-")).resolve())
    print(f"Logs are in {chaos.logs}", flush=True)
    try:
        chaos.run()
    except (Exception, KeyboardInterrupt):
        chaos.journal.problem("broken run", traceback.format_exc())
    chaos.report()
    return chaos.journal.conclude()


if __name__ == "__main__":
    sys.exit(main())
