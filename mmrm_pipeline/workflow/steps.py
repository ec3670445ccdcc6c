"""The jobs. Each imports its libraries only when it needs them, as start-up is most of its time."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from mmrm_pipeline.audit import history, publication
from mmrm_pipeline.audit.files import RunError, folder_hashes, unchanging
from mmrm_pipeline.audit.software import digest_of, loaded_blas, software
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.workflow.console import count, say
from mmrm_pipeline.workflow.fits import fit_key, stored_fit
from mmrm_pipeline.workflow.run_folder import Run

if TYPE_CHECKING:
    from mmrm_pipeline.data.analysis_set import AnalysisSet
    from mmrm_pipeline.plan.schema import Plan


def prepare(run: Run) -> None:
    """Reads each source once, stores the analysis sets, and lists those that need a fit."""
    from mmrm_pipeline.data.prepare import prepare_plan
    from mmrm_pipeline.data.store import write_analysis_set
    from mmrm_pipeline.workflow.inputs import data_files

    plan = plan_of(run)
    say("Reading and checking the data")
    with unchanging(data_files(plan)) as hashes:
        run.record("data-read", {"inputs": history.input_records(hashes, run.output)})
        analysis_sets = prepare_plan(plan)

    entries = [] if run.load("request")["refit"] else run.entries()
    to_fit = []
    for number, (name, analysis_set) in enumerate(analysis_sets.items()):
        folder = run.sets / str(number)
        write_analysis_set(analysis_set, folder)
        digest = digest_of(folder_hashes(folder))
        run.record("data-checked", {**_data_report(analysis_set), "analysis_set_sha256": digest})
        if earlier := stored_fit(run, fit_key(digest), entries):
            kept = {key: earlier["details"][key] for key in ("analysis", "status", "key")}
            run.record("fit-reused", {**kept, "from_run": earlier["run"]})
            say(f"{name}: unchanged, so the fit of run {earlier['run']} is reused")
        else:
            to_fit.append({"name": name, "folder": folder.name, "sha256": digest})
    run.save("to-fit", to_fit)


def fit(run: Run, batch: int, batches: int) -> None:
    """Fits one job's share of the analyses. One that does not converge is a result too."""
    share = run.load("to-fit")[batch - 1 :: batches]
    if not share:
        return
    from mmrm_pipeline.analysis.results import write_results
    from mmrm_pipeline.analysis.run import run_analysis
    from mmrm_pipeline.data.store import read_analysis_set

    blas = None
    for task in share:
        try:
            results = run_analysis(read_analysis_set(run.sets / task["folder"]))
        except InputError as error:
            raise InputError(f"Analysis {task['name']}: {error}") from error
        key, scratch, record = fit_key(task["sha256"]), run.folder / f"fit-{batch}", results.record
        write_results([results], scratch)
        blas = blas or loaded_blas()
        details = {
            "analysis": record.name,
            "status": record.status,
            "diagnosis": record.diagnosis,
            "planned_covariance": record.planned_covariance,
            "model": record.fitted.model_dump(mode="json") if record.fitted else None,
            "attempts": [attempt.model_dump(mode="json") for attempt in record.attempts],
            "warnings": record.warnings,
            "blas": blas,
            "software_sha256": digest_of(software()),
            "key": key,
            "files": folder_hashes(scratch),
        }
        with run.in_charge():
            run.record("fitted", details)
            run.fits.mkdir(exist_ok=True)
            shutil.rmtree(run.fits / key, ignore_errors=True)
            scratch.rename(run.fits / key)
        say(f"{record.name}: {record.status}")


def report(run: Run, workers: int) -> None:
    """Builds every output in the staging folder."""
    from mmrm_pipeline.workflow.outputs import stage_outputs

    plan = plan_of(run)
    say(f"Writing the outputs of {count(len(plan.analyses))}")
    shutil.rmtree(run.staged, ignore_errors=True)  # left by an attempt that Snakemake retried
    stage_outputs(run, plan, workers)


def publish(run: Run) -> bool:
    """Puts the outputs in place. Says whether every analysis and comparison succeeded."""
    with run.in_charge():
        if history.latest(run.entries(), "publishing", run.id):
            publication.finish_publication(run.output)
        else:
            publication.publish(run.output, run.id)
    return not run.load("outcome")["failures"]


def plan_of(run: Run) -> "Plan":
    from mmrm_pipeline.audit.plan_lock import read_plan

    request = run.load("request")
    plan, digest = read_plan(Path(request["plan"]))
    if digest != request["plan_sha256"]:
        raise RunError(f"{request['plan']} changed during the run. Run again once it is final.")
    return plan


def _data_report(analysis_set: "AnalysisSet") -> dict[str, object]:
    """Counts only: exclusions.csv, whose hash is logged, names the subjects."""
    exclusions = [
        {
            "reason": reason,
            "rows": int(left_out["rows"].sum()),
            "whole_subjects": left_out["subject"][left_out["whole_subject"].astype(bool)].nunique(),
        }
        for reason, left_out in analysis_set.exclusions.groupby("reason", sort=False)
    ]
    return {
        "analysis": analysis_set.name,
        "draft": analysis_set.draft,
        "rows_read": analysis_set.rows_read,
        "exclusions": exclusions,
        "checks": analysis_set.checks,
        "warnings": analysis_set.warnings,
    }
