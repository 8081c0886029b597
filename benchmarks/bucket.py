"""The commit of many parts to S3, which is moto behind a proxy that delays every request.

moto and the proxy spend CPU time on each request, on the same cores, so each commit is also timed
with no delay. What the delay adds is the cost of the round trips.
"""

import argparse
import io
import multiprocessing
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import boto3

from measure import describe_machine, heading, table
from presorted.job_arguments import make_request
from presorted_worker.dataset.parquet.part_writer import write_part
from presorted_worker.dataset.parquet.seals import seal_headers
from presorted_worker.dataset.progress import no_progress
from presorted_worker.dataset.staging.admission import prepare
from presorted_worker.dataset.staging.commit import Committed, commit
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import is_published
from presorted_worker.dataset.storage.location import Location
from s3_server import BUCKET, KEY, REGION, s3_server

OUT = f"s3://{BUCKET}/out"


def stage(s3, parts, seed):
    """With one request for each part, where a worker would make a dozen."""
    output = Output(Location.parse(OUT))
    request = make_request(n=100 * parts, rows_per_file=100, seed=seed, out=OUT, overwrite=True)
    spec, staging = prepare(output, request).spec, output.staging()
    client = boto3.client(
        "s3", REGION, endpoint_url=s3.endpoint, aws_access_key_id=KEY, aws_secret_access_key=KEY
    )
    for part in range(parts):
        content = io.BytesIO()
        seal = seal_headers(write_part(spec, part, content, no_progress))["Content-Type"]
        key = staging.part_file(spec, part).key.removeprefix(f"{BUCKET}/")
        client.put_object(Bucket=BUCKET, Key=key, Body=content.getvalue(), ContentType=seal)
    return spec


def timed_commit(spec):
    """Seconds, and CPU seconds."""
    output, started, cpu = Output(Location.parse(OUT)), time.perf_counter(), time.process_time()
    assert commit(output, spec, no_progress, lambda: None, overwrite=True) == Committed()
    return time.perf_counter() - started, time.process_time() - cpu


def measure(s3, worker, spec, delay):
    def server_cpu():
        return sum(s3.moto.cpu_times()[:2]) + time.process_time()

    s3.proxy.reset()
    s3.proxy.delay, before = lambda _request: delay, server_cpu()
    seconds, cpu = worker.submit(timed_commit, spec).result()
    served, actions = server_cpu() - before, Counter(each.action for each in s3.proxy.requests)
    s3.proxy.reset()
    assert is_published(Location.parse(OUT), spec)
    kinds = ", ".join(f"{count:,} {action}" for action, count in actions.most_common(3))
    return f"{seconds:.1f}", f"{cpu:.1f}", f"{served:.1f}", f"{actions.total():,} ({kinds})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", type=int, default=1000)
    parser.add_argument("--delay", type=float, default=20, help="of every request, in ms")
    options = parser.parse_args()
    describe_machine()
    rows = []
    with (
        s3_server() as s3,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker,  # not the proxy's
    ):
        for delay in (options.delay, 0):
            for seed, kind in enumerate(("New", "Overwriting")):
                spec = stage(s3, options.parts, seed)
                rows.append((kind, f"{delay:g}", *measure(s3, worker, spec, delay / 1000)))
            s3.filesystem.delete_dir_contents(BUCKET)
    heading(f"The commit of {options.parts:,} parts to S3")
    header = "Commit", "Delay, ms", "Seconds", "Its CPU, s", "moto's and the proxy's", "Requests"
    table(header, rows)


if __name__ == "__main__":
    main()
