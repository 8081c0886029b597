"""A stored schedule keeps giving the same runs. `--keep` proves its datasets by them."""

import json
from pathlib import Path

import pytest

from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.spec.codec import encode_spec


@pytest.mark.parametrize("level", [2, 3, 4])
def test_its_record_its_lasting_seed_and_its_runs_stay_as_they_are(level):
    pinned = json.loads(Path(__file__).with_name(f"schedule-{level}.json").read_text())
    schedule = Schedule.from_json(json.dumps(pinned["record"]))
    assert json.loads(schedule.with_lasting_seed().to_json()) == pinned["record"]
    run = schedule.run(pinned["fire"])
    assert (run.id, run.request.out) == (pinned["id"], pinned["out"])
    assert encode_spec(run.request.spec) == pinned["spec"]
