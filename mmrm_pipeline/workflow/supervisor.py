"""The beginning and end of a run, in the process that holds the output folder throughout."""

import shlex
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from mmrm_pipeline.audit import history
from mmrm_pipeline.audit.files import RunError, exclusive, input_hashes, sha256_if_present
from mmrm_pipeline.audit.log import LOG, READABLE, WORK, Entry, append, read_sound_log, writing
from mmrm_pipeline.audit.plan_lock import LockStatus, lock_status, read_plan
from mmrm_pipeline.audit.publication import finish_publication, in_the_way_message
from mmrm_pipeline.audit.readable import write_readable
from mmrm_pipeline.audit.software import software
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.plan.schema import Plan
from mmrm_pipeline.workflow import console
from mmrm_pipeline.workflow.inputs import data_files, reference_files
from mmrm_pipeline.workflow.problems import INTERRUPTED, explain, unexplained
from mmrm_pipeline.workflow.run_folder import Run, dismiss_active_run


@dataclass(frozen=True)
class Request:
    plan: Path
    output: Path
    reason: str = ""
    key: Path | None = None
    refit: bool = False


@dataclass
class Supervised:
    """What the jobs are to do. With `up_to_date`, nothing: `run` is then the earlier run."""

    run: Run
    up_to_date: bool = False
    succeeded: bool = False  # known once the run has ended
    details: str = ""  # what to show if the jobs stop and do not say why


@contextmanager
def supervise(request: Request, run_id: str) -> Iterator[Supervised]:
    """Begins a run, and afterwards records and shows how it ended.

    Bad input raises InputError, and is in the log by then if the log could be written.
    """
    output = request.output
    sign = _signer(request)
    if output.exists() and not output.is_dir():
        raise RunError(f"The output folder {output} is a file. Name a folder.")
    if not (output / LOG).exists() and (output / READABLE).exists():
        raise RunError(in_the_way_message(output, [READABLE]))
    (output / WORK).mkdir(parents=True, exist_ok=True)
    refusal = f"Another run is writing to {output}. Wait for it, or use another output folder."
    with exclusive(output / WORK / "run.lock", refusal), ExitStack() as ending:
        entries = _recover(output)
        started = {
            "command": shlex.join(sys.argv),
            "working_folder": str(Path.cwd()),
            "reason": request.reason,
        }
        if earlier := _up_to_date_run(request, entries):
            append(output, run_id, "up-to-date", {**started, "outputs_of": earlier.id})
            write_readable(output)
            ending.callback(console.show_outcome, earlier, up_to_date=True)
            yield Supervised(earlier, up_to_date=True, succeeded=True)
            return

        run = Run(output, run_id)
        with writing(output):
            run.activate()
            run.record("run-started", {**started, "software": software()})
        ending.callback(write_readable, output)
        if sign:
            ending.callback(sign, output, run_id)
        try:
            _record_plan(run, request, entries)
        except (InputError, OSError) as error:
            problem = explain(error, "plan", output)
            run.record("run-finished", {"status": "failed", "message": problem["log"]})
            raise InputError(console.with_earlier_outputs(problem["console"], run)) from None
        supervised = Supervised(run)
        try:
            with _noting_interruption(run):
                yield supervised
        finally:
            _finish(supervised)


@contextmanager
def _noting_interruption(run: Run) -> Iterator[None]:
    """Snakemake catches Ctrl-C, and would report it as a job that failed for no known reason."""

    def note(number: int, frame: object) -> None:
        with suppress(OSError):
            run.save("problem-interrupted", INTERRUPTED)
        raise KeyboardInterrupt

    ignored = not callable(signal.getsignal(signal.SIGINT))
    if ignored or threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)


def _signer(request: Request) -> Callable[[Path, str], None] | None:
    """Loads the key first, so that a wrong one does not cost a whole run."""
    if request.key is None:
        return None
    from mmrm_pipeline.audit import signing

    return partial(signing.sign, key=signing.load_private_key(request.key))


def _recover(output: Path) -> list[Entry]:
    """Closes the record of a run that was killed, and returns the log."""
    with writing(output):
        dismiss_active_run(output)
        finish_publication(output)
        entries = read_sound_log(output).entries
        if stopped := history.unfinished_run(entries):
            message = "It was stopped before it finished, as the next run found."
            details = {"status": "interrupted", "message": message}
            entries.append(append(output, stopped, "run-finished", details))
        return entries


def _up_to_date_run(request: Request, entries: Sequence[Entry]) -> Run | None:
    """The last run, if it succeeded and nothing that it read or wrote has changed in content."""
    last = history.current_run(entries)
    if last is None or request.reason or request.key or request.refit:
        return None
    run = Run(request.output, last)
    of_run = {entry["event"]: entry["details"] for entry in entries if entry["run"] == last}
    if (
        of_run.get("run-finished", {}).get("status") != "succeeded"
        or history.events(entries, "run-started")[-1]["run"] != last
        or of_run["run-started"]["software"] != software()
        or not run.has("outcome")
    ):
        return None
    try:
        plan, digest = read_plan(request.plan)
        lock = lock_status(request.plan, plan, digest, entries)
        if of_run["plan-read"] != _plan_details(request, plan, digest, lock):
            return None
        inputs = input_hashes([request.plan, *data_files(plan), *reference_files(plan)])
    except (InputError, OSError):
        return None  # the run that follows reports it
    read = {Path(record["path"]): record["sha256"] for record in history.inputs_of(entries, last)}
    outputs = history.current_outputs(entries)
    same = inputs == read and all(
        sha256_if_present(request.output / name) == outputs[name] for name in outputs
    )
    return run if same else None


def _plan_details(request: Request, plan: Plan, digest: str, lock: LockStatus) -> dict[str, object]:
    return {
        "inputs": history.input_records({request.plan: digest}, request.output),
        "lock": {**asdict(lock), "sentence": lock.sentence},
        "resolved": plan.model_dump(mode="json"),
    }


def _record_plan(run: Run, request: Request, entries: Sequence[Entry]) -> None:
    plan, digest = read_plan(request.plan)
    lock = lock_status(request.plan, plan, digest, entries)
    run.record("plan-read", _plan_details(request, plan, digest, lock))
    run.save(
        "request",
        {
            "plan": str(request.plan),
            "plan_sha256": digest,
            "analyses": list(plan.analyses),
            "refit": request.refit,
            "lock": asdict(lock),
        },
    )
    console.say(f"Run {run.id}: {plan.study.id}, {console.count(len(plan.analyses))}")


def _finish(supervised: Supervised) -> None:
    run = supervised.run
    with run.in_charge():
        entries = run.entries()
        published = history.current_run(entries) == run.id
        if published:
            messages = run.load("outcome")["failures"]
            console.show_outcome(run)
        else:
            problems = run.problems() or [unexplained(run.output, supervised.details)]
            messages = list(dict.fromkeys(problem["log"] for problem in problems))
            shown = "\n".join(dict.fromkeys(problem["console"] for problem in problems))
            console.show_error(console.with_earlier_outputs(shown, run))
        # First, because on a full disk this is what makes room for the entry.
        if not history.unfinished_publication(entries):
            _clear_working_files(run, published)
        status = "failed" if messages else "succeeded"
        run.record("run-finished", {"status": status, "message": " ".join(messages)})
        dismiss_active_run(run.output)
        supervised.succeeded = not messages


def _clear_working_files(run: Run, published: bool) -> None:
    """Keeps the fits that the next run may reuse, and the notes of this one."""
    unwanted = [path for path in run.folder.parent.iterdir() if path != run.folder]
    unwanted += [path for path in run.folder.iterdir() if path.is_dir()]
    if published:
        keys = run.load("outcome")["fits"]
        unwanted += [path for path in run.fits.iterdir() if path.name not in keys]
    for path in unwanted:
        shutil.rmtree(path, ignore_errors=True)
