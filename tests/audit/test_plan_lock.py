import hashlib
import shutil

import pytest
from click.testing import CliRunner

from mmrm_pipeline.audit.files import RunError
from mmrm_pipeline.audit.plan_lock import lock_file, lock_plan, lock_status, read_plan
from mmrm_pipeline.cli.main import main

PLAN = """\
plan_version: 1
study: {id: T1}
datasets: {trial: not-yet-unblinded.xpt}
defaults: {design: mmrm, dataset: trial, response: CHG, treatment: TRTP, visit: AVISIT}
analyses:
  primary: {confidence: 0.9}
  other: {method: ML}
"""


@pytest.fixture
def plan(tmp_path):
    path = tmp_path / "study/plan.yaml"
    path.parent.mkdir()
    path.write_text(PLAN)
    return path


def status_of(plan, entries=()):
    return lock_status(plan, *read_plan(plan), entries)


def test_lock_needs_no_data_and_prints_the_files_hash(plan):
    assert status_of(plan).state == "not locked"
    result = CliRunner().invoke(main, ["lock", str(plan)])
    assert result.exit_code == 0
    assert hashlib.sha256(PLAN.encode()).hexdigest() in result.output
    assert status_of(plan).state == "locked"


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("0.9", "0.8", ["analyses.primary.confidence was 0.9 and is 0.8"]),
        ("method: ML", "", ['analyses.other.method was "ML" and is not set']),
        ("other:", "late:", ["analyses.other was removed", "analyses.late was added"]),
        (
            "not-yet-",
            "",
            ['datasets.trial.path was "not-yet-unblinded.xpt" and is "unblinded.xpt"'],
        ),
        ("study:", "# a comment\nstudy:", []),
    ],
)
def test_a_change_is_named_wherever_the_study_has_moved(plan, tmp_path, old, new, changes):
    lock_plan(plan)
    moved = shutil.copytree(plan.parent, tmp_path / "elsewhere") / plan.name
    moved.write_text(PLAN.replace(old, new))
    status = status_of(moved)
    assert (status.state, status.changes, status.is_warning) == ("changed", changes, True)


def test_an_amendment_needs_a_reason_and_keeps_the_first_lock(plan):
    first = lock_plan(plan).locks
    assert lock_plan(plan).locks == first
    plan.write_text(PLAN.replace("0.9", "0.8"))
    with pytest.raises(RunError, match=r"was 0\.9 and is 0\.8.*--reason"):
        lock_plan(plan)
    status = lock_plan(plan, "Protocol version 3")
    assert status.locks[:1] == first
    assert "(amendment 1: Protocol version 3)" in status.sentence


def test_the_log_remembers_a_lock_that_was_deleted_and_made_again(plan):
    details = {"inputs": [{"path": str(plan)}], "lock": {"locks": lock_plan(plan).locks}}
    entries = [{"event": "plan-read", "run": "one", "details": details}]
    assert status_of(plan, entries).state == "locked"
    lock_file(plan).unlink()
    assert status_of(plan, entries).state == "lock removed"
    plan.write_text(PLAN.replace("0.9", "0.8"))
    lock_plan(plan)
    assert status_of(plan, entries).state == "lock removed"


def test_a_damaged_lock_file_is_not_taken_for_no_lock(plan):
    lock_file(plan).write_text("{")
    with pytest.raises(RunError, match="damaged"):
        status_of(plan)
