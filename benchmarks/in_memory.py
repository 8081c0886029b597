"""`presorted.sample` beside NumPy's samplers and `sort`."""

import argparse
from functools import partial

import numpy as np

import presorted
from measure import describe_machine, heading, in_turns, medians, table, use_numpys_faster_sort
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.spec.job import METHODS

rng = np.random.default_rng(1)

HOURS = [1, 1, 1, 1, 2, 3, 5, 8, 9, 9, 8, 8, 9, 9, 8, 8, 7, 7, 8, 9, 7, 5, 3, 2]
DAYS = [5, 5, 5, 5, 5, 2, 1]
CYCLIC = f'timestamps("2026-01-05", "2026-02-02", daily={HOURS}, weekly={DAYS})'

SIZES = [k * 10**power for power in (2, 3, 4) for k in (10, 15, 20, 25, 30, 40, 50, 60, 80)]

PEERS = {
    "uniform": lambda n: rng.random(n),
    "normal": lambda n: rng.standard_normal(n),
    "lognormal": lambda n: rng.lognormal(size=n),
    "gamma(2)": lambda n: rng.standard_gamma(2, n),
    "beta(2, 5)": lambda n: rng.beta(2, 5, n),
    "scipy.t(3)": lambda n: rng.standard_t(3, n),
    "poisson(1000)": lambda n: rng.poisson(1000, n),
    "poisson(1e15)": lambda n: rng.poisson(1e15, n),
    "zipf(0.99, items=1e6)": lambda n: zipf_by_table(0.99, 10**6, n),
    "zipf(0.99, items=1e10)": None,  # NumPy has no bounded Zipf, and this table would take 80 GB
    "truncate(normal, -2, 2)": lambda n: normal_by_rejection(2, n),
    "mixture([normal, normal(5)])": lambda n: rng.standard_normal(n) + 5 * (rng.random(n) < 0.5),
    "round(lognormal(3, 1), 2)": lambda n: rng.lognormal(3, 1, n).round(2),
    CYCLIC: lambda n: arrivals_by_hour(n),
    'density("exp(x)", 1, 2)': lambda n: np.log(np.e + rng.random(n) * (np.e**2 - np.e)),
    "integers(0, 2^62, unique=true)": lambda n: rng.choice(2**62, n, replace=False, shuffle=False),
    "integers(0, 1e9, unique=true)": lambda n: rng.choice(10**9, n, replace=False, shuffle=False),
}


def zipf_by_table(a, items, n):
    masses = np.arange(1, items + 1) ** -a
    return 1 + rng.choice(items, n, p=masses / masses.sum())


def normal_by_rejection(bound, n):
    x = rng.standard_normal(n)
    while len(outside := np.flatnonzero(np.abs(x) > bound)):
        x[outside] = rng.standard_normal(len(outside))
    return x


def arrivals_by_hour(n):
    rates, hour = np.outer(DAYS * 4, HOURS).ravel(), 3600 * 10**6
    starts = np.repeat(hour * np.arange(len(rates)), rng.multinomial(n, rates / rates.sum()))
    return starts + rng.integers(hour, size=n)


def draw_and_sort(n, distribution="uniform"):
    PEERS[distribution](n).sort()


def ours(n, threads=1, **options):
    law_for.cache_clear()  # setting up the distribution is part of the cost
    presorted.sample(n, seed=1, threads=threads, **options)


def overtakes(method):
    """The least n of `SIZES` from which the method stays ahead."""
    ahead = None
    for n in reversed(SIZES):
        contenders = {
            "ours": partial(presorted.sample, n, seed=1, method=method, threads=1),
            "peer": partial(draw_and_sort, n),
        }
        times = medians(contenders, max(15, 2 * 10**6 // n))
        if times["ours"] >= times["peer"]:
            break
        ahead = n
    return f"{ahead:,}" if ahead else f"beyond {SIZES[-1]:,}"


def methods(n, rounds):
    heading(f"Methods, uniform, n = {n:.0e}")
    contenders = {"NumPy": partial(draw_and_sort, n)}
    for method in METHODS:
        for threads in (1, 2):
            contenders[method, threads] = partial(ours, n, threads, method=method)
    times = medians(contenders, rounds)
    rows = [("NumPy `random`, `sort`", f"{times['NumPy']:.2f}", "1", "", "", "")]
    for method in METHODS:
        one, two = times[method, 1], times[method, 2]
        ratios = [f"{times['NumPy'] / each:.1f}" for each in (one, two)]
        rows.append((method, f"{one:.2f}", ratios[0], f"{two:.2f}", ratios[1], overtakes(method)))
    table(("", "1 thread, s", "Speed-up", "2 threads, s", "Speed-up", "Ahead from n"), rows)


def speed_up(n, name):
    """Over NumPy's sampler and `sort`, if it has one."""
    if not PEERS[name]:
        return ""
    contenders = {
        "ours": partial(ours, n, distribution=name),
        "peer": partial(draw_and_sort, n, name),
    }
    times = medians(contenders, 3)
    return f"{times['peer'] / times['ours']:.1f}"


def distributions(n, rounds):
    heading(f"Distributions, one thread, n = {n:.0e}")
    found = in_turns({name: partial(ours, n, distribution=name) for name in PEERS}, rounds)
    # The best round: a virtual machine may take longer to find fresh pages than to fill them.
    times = {name: min(each) for name, each in found.items()}
    labels = {name: f"`{name}`" for name in times} | {CYCLIC: "`timestamps`, daily and weekly"}
    rows = [
        (labels[name], f"{time:.2f}", f"{time / times['uniform']:.2f}", speed_up(n // 10, name))
        for name, time in times.items()
    ]
    table(("", "Seconds, at best", "Over uniform", f"Speed-up at n = {n // 10:.0e}"), rows)


def random_access():
    heading("1,000 ranks from the middle of n = 1e15")
    ranks = (5 * 10**14, 5 * 10**14 + 1000)
    times = medians(
        {
            name: partial(presorted.sample, 10**15, seed=1, distribution=name, ranks=ranks)
            for name in ("uniform", "normal", "integers(0, 2^62, unique=true)")
        },
        51,
    )
    table(("", "ms"), [(f"`{name}`", f"{time * 1e3:.2f}") for name, time in times.items()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=lambda text: int(float(text)), default=10**8)
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    use_numpys_faster_sort()
    describe_machine()
    for name in PEERS:  # load the kernels and SciPy
        ours(10**5, distribution=name)
    for name in METHODS:
        ours(10**5, method=name)
    methods(options.n, options.rounds)
    distributions(options.n, options.rounds)
    random_access()
