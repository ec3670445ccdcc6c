"""A study as release 0.1.0 left it, which every later release must read, verify and continue.

format-1/ holds two runs of a subset of the demo trial, without the displays or the data. The plan
was locked before the first run and changed before the second, which is signed. Never remake it.
"""

import shutil
from pathlib import Path

from mmrm_pipeline.analysis.results import read_results
from mmrm_pipeline.audit.log import LOG, READABLE, read_log
from mmrm_pipeline.audit.plan_lock import lock_status, read_plan
from mmrm_pipeline.audit.readable import passages
from mmrm_pipeline.audit.verification import verify
from tests.workflow.trial import run_steps, write_trial

SAMPLE = Path(__file__).with_name("format-1")
RESULTS = SAMPLE / "results"


def test_it_verifies_with_its_signature_and_archive():
    verdict = verify(RESULTS, SAMPLE / "key.pub")
    assert (verdict.problems, verdict.changed_inputs) == ([], [])
    assert "The archive is intact (earlier runs: 1)" in verdict.confirmed


def test_the_readable_log_keeps_its_layout():
    assert "".join(passages(read_log(RESULTS).entries)) == (RESULTS / READABLE).read_text("utf-8")


def test_its_results_are_read_to_the_last_bit():
    (results,) = read_results(RESULTS)
    assert (results.record.status, results.record.analysis.confidence) == ("converged", 0.9)
    rows = results.statistics.query(
        "table == 'differences' and visit == 'Week 24' and statistic == 'estimate'"
    )
    assert list(rows["value"]) == [-0.34943105489878445, -0.27414748221815854]


def test_its_plan_and_lock_are_read():
    plan = SAMPLE / "plan.yaml"
    status = lock_status(plan, *read_plan(plan), read_log(RESULTS).entries)
    assert status.changes == ["analyses.hba1c.confidence was not set and is 0.9"]


def test_a_new_run_continues_its_log(tmp_path):
    output = shutil.copytree(RESULTS, tmp_path / "results")
    assert run_steps(write_trial(tmp_path), output).succeeded
    assert (output / LOG).read_bytes().startswith((RESULTS / LOG).read_bytes())
    assert "The archive is intact (earlier runs: 2)" in verify(output).confirmed
