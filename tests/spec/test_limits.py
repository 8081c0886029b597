"""Input past a stated limit is refused before it has cost much time or memory."""

import subprocess
import sys

import pytest

# The child has a fresh allowance of CPU time for each case, and is killed if it passes it. The
# allowance is some times what a refusal may take, so that a busy machine cannot fail the test.
_REFUSES = """
import resource, sys, time
import presorted
from presorted_worker.spec.codec import decode_spec, encode_spec
from presorted_worker.spec.job import Spec
from presorted_worker.spec.distribution import parse_distribution

def key(text):
    presorted.Client("unix:///nowhere").submit(10, out="x", distribution=text)

def columns(text, count):
    given = {f"c{i}": text.replace("#", str(i + 1)) for i in range(count)}
    presorted.Client("unix:///nowhere").submit(10, out="x", with_columns=given)

def stored(text, count):
    spec = Spec(n=1, distribution=parse_distribution("uniform"), seed=1, compression="zstd")
    pairs = [[f"c{i}", text.replace("#", str(i + 1))] for i in range(count)]
    decode_spec(encode_spec(spec) | {"with_columns": pairs}, 2)

LONG, WEIGHTED = "x" * 200_000, "choice([#]*10000, weights=[#]*10000)"
CASES = [
    ("600,000", columns, f'choice(["{LONG}"]*10000)', 1),
    ("600,000", columns, f'choice(10000*["{LONG}"] + ["a"])', 1),
    ("600,000", columns, f'nullable(choice(["{LONG}"]*100 + ["b"]*100), 0.1)', 1),
    ("600,000", key, f'empirical("a.csv", where=["a={LONG}"]*10000)'),
    ("600,000", key, "mixture([" + "choice([1/3]*10000), " * 59 + "])"),
    ("600,000", key, "normal(" + " " * 10**8 + ")"),
    ("10,001", key, "choice([1]*2^4000)"),
    ("25,000", key, "normal(" + "2^0.5 + " * 25_000 + "1)"),
    ("25,000", key, "normal(" + "log(3) + " * 25_000 + "1)"),
    ("4,096", key, "normal(9^9^9^9)"),
    ("200 forms", key, "mixture([" + "normal, " * 10_000 + "])"),
    ("8 deep", key, "round(" * 50_000 + "normal" + ")" * 50_000),
    ("2,000,000", columns, WEIGHTED, 999),
    ("2,000,000", stored, WEIGHTED, 999),
    ("1,000 columns", columns, "normal(#)", 300_000),
    ("1,000 columns", stored, "normal(#)", 300_000),
    ("800 in all", lambda out: presorted.Client("unix:///none").submit(1, out=out), "a/" * 10**8),
    ("1,048,576", columns, "text(6e5 + #)", 999),
]
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
for number, (limit, attempt, *arguments) in enumerate(CASES):
    start = time.process_time()
    print("case", number, end=" ", flush=True)
    resource.setrlimit(resource.RLIMIT_CPU, (int(start) + 7, resource.RLIM_INFINITY))
    try:
        attempt(*arguments)
    except presorted.InputError as error:
        assert limit in str(error), error
    else:
        sys.exit("it was accepted")
    print(f"took {time.process_time() - start:.2f} s")
"""


@pytest.mark.slow
def test_each_limit_on_a_job_refuses_in_little_time_and_memory():
    result = subprocess.run([sys.executable, "-c", _REFUSES], capture_output=True, text=True)
    print(result.stdout)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("took") == 18
