"""From a run's fits to its results data set, QC files and report."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from mmrm_pipeline.analysis.results import AnalysisResults, read_results, write_results
from mmrm_pipeline.audit import history
from mmrm_pipeline.audit.files import RunError, unchanging
from mmrm_pipeline.audit.log import Entry
from mmrm_pipeline.audit.plan_lock import LockStatus
from mmrm_pipeline.errors import first_few
from mmrm_pipeline.plan.schema import Plan
from mmrm_pipeline.qc.step import write_qc
from mmrm_pipeline.report.build import write_report
from mmrm_pipeline.report.context import Notice, ReportContext
from mmrm_pipeline.report.headline import headline
from mmrm_pipeline.workflow.fits import stored_fit
from mmrm_pipeline.workflow.inputs import reference_files
from mmrm_pipeline.workflow.run_folder import Run

_DISAGREES = "The results do not agree with every reference that the plan names."


def stage_outputs(run: Run, plan: Plan, workers: int) -> None:
    """Also leaves the `outcome` note, from which the run's last words are made."""
    entries = run.entries()
    keys = {
        entry["details"]["analysis"]: entry["details"]["key"]
        for event in ("fit-reused", "fitted")
        for entry in history.events(entries, event, run.id)
    }
    results = [_read_fit(run, name, keys[name], entries) for name in plan.analyses]
    write_results(results, run.staged)

    with unchanging(reference_files(plan)) as hashes:
        qc = write_qc(results, plan, run.staged)
    if reference_files(plan):
        inputs = history.input_records(hashes, run.output)
        run.record("compared", {"inputs": inputs, "agrees": qc.agrees})

    lock = LockStatus(**run.load("request")["lock"])
    notices = [Notice(lock.sentence, lock.is_warning)] if lock.locks else []
    notices += [Notice(line) for line in qc.lines]
    disagreement = [] if qc.agrees else [Notice(_DISAGREES, warning=True)]
    started = history.events(entries, "run-started", run.id)[0]
    context = ReportContext(
        study=plan.study,
        run_id=run.id,
        time=datetime.fromisoformat(started["time"]),
        options=plan.report,
        provenance=_provenance(started, history.inputs_of(run.entries(), run.id), lock),
        notices=(*disagreement, *notices),
    )
    write_report(results, context, run.staged, workers)

    failed = [one.record.name for one in results if one.record.status == "failed"]
    failures = [f"No estimates for {first_few(failed)}: the fit failed."] if failed else []
    failures += [notice.text for notice in disagreement]
    outcome = {
        "analyses": [_for_console(one) for one in results],
        "notices": [f"Warning: {one.text}" if one.warning else one.text for one in notices],
        "failures": failures,
        "fits": list(keys.values()),
    }
    run.save("outcome", outcome)


def _read_fit(run: Run, name: str, key: str, entries: Sequence[Entry]) -> AnalysisResults:
    if stored_fit(run, key, entries) is None:
        raise RunError(f"The stored fit of {name} was changed during the run. Run again.")
    return read_results(run.fits / key)[0]


def _provenance(
    started: Entry, inputs: list[dict[str, str]], lock: LockStatus
) -> tuple[tuple[str, str], ...]:
    details, software = started["details"], started["details"]["software"]
    libraries = ", ".join(f"{name} {version}" for name, version in software["libraries"].items())
    pairs = [
        ("Run by", f"{started['user']} on {started['host']}"),
        ("Command", details["command"]),
        ("Reason", details["reason"]),
        ("Plan lock", lock.sentence),
        *((f"SHA-256 of {Path(one['path']).name}", one["sha256"]) for one in inputs),
        ("Product", f"mmrm-pipeline {software['mmrm_pipeline']}"),
        ("SHA-256 of its code", software["code_sha256"]),
        ("Platform", f"Python {software['python']} on {software['system']}"),
        ("Libraries", libraries),
    ]
    return tuple((label, text) for label, text in pairs if text)


def _for_console(results: AnalysisResults) -> dict[str, object]:
    record = results.record
    heading = ": ".join(filter(None, (record.name, record.analysis.title)))
    return {"heading": heading, "headline": headline(results), "warnings": record.warnings}
