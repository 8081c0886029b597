"""An operator does things at random to a nightly table, and `health` must agree with DuckDB.

Backfills stand in for the clock. PRESORTED_TEST_SEEDS=100 tries more operators than the suite does.
"""

import os
import random
import re
import shutil
from datetime import date, timedelta

import pytest

from support.nightly import NIGHTLY, add, build, faults, follow, look_again, read_nights, troubles
from support.schedules import work

SEEDS = int(os.environ.get("PRESORTED_TEST_SEEDS", "3"))
STEPS = 25
DAY = timedelta(days=1)
OTHER_VALUES = {
    "cron": ["30 5 * * *", "0 0 * * *", "30 22 * * *"],
    "timezone": ["UTC", "Asia/Tokyo", "America/Lima", "Europe/Paris"],
    "n": ["990/day", "1010/day"],
    "seed": [8, 9],
    "column": ["moment"],
    "distribution": ['timestamps("2026-02-01", "2036-01-01")'],
    "with_columns": [
        {"id": "sequence(1000)"},
        {"id": "sequence(1)", "size": "normal"},
        {"id": "sequence(1)", "size": "uniform"},
        {"id": "sequence(1)", "size": "integers(0, 9)"},
    ],
    "between": [("{previous}", "{at}"), ("{date-1}T06:00", "{date}T06:00")],
    "out": ["v2/date={date-1}"],
    "keep": [None, 4],
    "order": ["ascending", "descending"],
    "rows_per_file": [None, 400],
    "compression": [None, "zstd"],
}


class Operator:
    """Each public method is something that an operator does, or that befalls one."""

    def __init__(self, service, seed, caplog):
        self.service, self.client, self.redis = service, service.client, service.server.redis
        self.random = random.Random(seed)
        self.caplog = caplog
        self.fields = NIGHTLY | ({"between": ("{previous}", "{at}")} if seed % 2 else {})
        self.today = date(2026, 3, 24)  # The clocks of Paris change on the 29th.
        self.failed = set()  # the days whose runs failed
        self.accepted = set()  # the pairs of nights whose fault was dismissed
        add(self.service, **self.fields)
        self.back_up()
        self.let_a_night_pass()
        self.let_a_night_pass()

    @property
    def table(self):
        return self.service.root / self.fields["out"].split("/")[0]

    def _build(self, first, days, **options):
        runs = build(self.service, first, first + days * DAY, **options)
        self._note(runs)
        return runs

    def _note(self, runs):
        for run in runs:
            day = run.out.partition("=")[2]
            if run.state == "done":
                self.failed.discard(day)
            else:
                self.failed.add(day)

    def _replace(self):
        name = self.random.choice(list(OTHER_VALUES))
        usual = [NIGHTLY[name]] if name in NIGHTLY else []
        values = [each for each in OTHER_VALUES[name] + usual if each != self.fields.get(name)]
        self.fields[name] = self.random.choice(values)
        print("  ", name, self.fields[name])
        self.caplog.clear()
        add(self.service, **self.fields)
        look_again(self.service)
        return self.caplog.messages

    def let_a_night_pass(self):
        self.today += DAY
        self._build(self.today, 1)

    def replace(self):
        self._replace()

    def replace_between_nights(self):
        self.let_a_night_pass()
        before, notes = faults(self.table), self._replace()
        self.let_a_night_pass()
        new_faults = faults(self.table).keys() - before.keys()
        if any(later.day == self.today - DAY for _, later in new_faults):
            assert any("`presorted schedule run o " in note for note in notes), "not foretold"
        elif len(read_nights(self.table)) > 1:
            assert not any("bad seam" in note for note in notes), "foretold in vain"

    def backfill(self):
        days = self.random.randint(1, 3)
        first = self.today - self.random.randint(days - 1, 6) * DAY
        self._build(first, days, overwrite=self.random.random() < 0.8)

    def fail_a_night(self):
        self.today += DAY
        obstacle = self.table / f"date={self.today - DAY}"
        obstacle.mkdir(parents=True)
        (obstacle / "notes.txt").write_text("mine")
        (run,) = self._build(self.today, 1)
        assert run.state == "failed"
        shutil.rmtree(obstacle)

    def build_the_missing(self):
        jobs = self.client.run_schedule("o", missing=True, overwrite=True)
        work(self.service)
        self._note([job.status() for job in jobs])

    def pause(self):
        self.client.resume_schedule("o")
        self.client.pause_schedule("o")
        self.today += self.random.randint(1, 2) * DAY

    def delete_a_night(self):
        if nights := sorted(self.table.glob("date=*")):
            shutil.rmtree(self.random.choice(nights))
        look_again(self.service)

    def dismiss(self):
        self.client.dismiss_schedule("o")
        self.accepted = set(faults(self.table))
        self.failed = set()

    def back_up(self):
        keys = {key: dump for key in self.redis.scan_iter() if (dump := self.redis.dump(key))}
        self.backup = keys, dict(self.fields), set(self.failed), set(self.accepted)

    def restore_redis(self):
        keys, fields, failed, accepted = self.backup
        self.redis.flushall()
        for key, value in keys.items():
            self.redis.restore(key, 0, value)
        self.fields, self.failed, self.accepted = dict(fields), set(failed), set(accepted)
        look_again(self.service)

    def empty_redis(self):
        self.redis.flushall()
        self.fields["seed"] = self.random.randrange(100)
        add(self.service, **self.fields)
        self.failed, self.accepted = set(), set()
        look_again(self.service)

    def mend(self):
        for _ in range(len(read_nights(self.table)) + 1):
            if not (seams := self.client.schedules()[0].seams):
                return
            print("  ", seams[0])
            self._note(follow(self.service, seams[0]))
        raise AssertionError(f"the advice mends nothing: {seams}")

    def check(self):
        """Compare the verdict of `health` with DuckDB's."""
        found = faults(self.table)
        self.accepted &= found.keys()
        found = {pair: fault for pair, fault in found.items() if pair not in self.accepted}
        (status,), causes = self.client.schedules(), troubles(self.service)
        named = [tuple(re.findall(r"date=([\d-]+)", seam)[:2]) for seam in status.seams]
        assert named == [(str(a.day), str(b.day)) for a, b in found], (found, status.seams)
        assert bool(found) == any("bad seam" in cause for cause in causes)
        if not (found or self.failed):
            assert causes == []
        if self.failed and not self.fields.get("keep"):
            assert causes


ACTIONS = {
    Operator.let_a_night_pass: 3,
    Operator.replace: 2,
    Operator.replace_between_nights: 4,
    Operator.backfill: 3,
    Operator.fail_a_night: 1,
    Operator.build_the_missing: 2,
    Operator.pause: 1,
    Operator.delete_a_night: 1,
    Operator.dismiss: 1,
    Operator.back_up: 1,
    Operator.restore_redis: 1,
    Operator.empty_redis: 0.5,
    Operator.mend: 3,
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_health_is_green_just_when_the_table_is_right(service, caplog, seed):
    operator = Operator(service, seed, caplog)
    for action in operator.random.choices(list(ACTIONS), list(ACTIONS.values()), k=STEPS):
        print(operator.today, action.__name__)  # shown if the test fails
        action(operator)
        operator.check()
