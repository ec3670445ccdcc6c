"""What the rules need to know about one invocation of Snakemake.

A job's Snakemake output is an empty marker in a folder that is new for each run. So Snakemake
never deletes a result, its time stamps decide nothing, and the locks and incomplete files that a
kill leaves behind concern only paths that will never be used again.
"""

import atexit
import logging
import os
import sys
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from mmrm_pipeline.audit.plan_lock import read_plan
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.workflow import console
from mmrm_pipeline.workflow.run_folder import Run, new_run_id
from mmrm_pipeline.workflow.run_settings import read_settings
from mmrm_pipeline.workflow.supervisor import Request, supervise

MARKERS = ".snakemake/mmrm-pipeline"
_PYTHON = (sys.executable, "-P", "-m")  # -P: no script in the user's folder may hide a library


def marker(name: str, run: str = "{run}") -> str:
    """The run is a wildcard, so that a cluster job which starts late cannot join another run."""
    return f"{MARKERS}/{run}/{name}"


class Invocation:
    """`workflow` and `config` are the Snakefile's globals of those names."""

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self._workflow = workflow
        self._is_module = not workflow.modifier.is_main_snakefile()
        try:
            self._settings = read_settings(workflow, config)
        except InputError as error:
            _stop(error)
        self._run = Run(self._settings.output, self._settings.begun_run or new_run_id())

    @property
    def run_pattern(self) -> str:
        """No rule may remake an earlier run's marker. A cluster job is told which run it serves."""
        return self._run.id if self._workflow.is_main_process else r"[\w-]+"

    def goal(self, wildcards: object) -> list[str]:
        """The marker of this run's outputs, or of the earlier run's if they are up to date."""
        if not self._workflow.is_main_process:
            return []
        published = marker("published", self._begun.id)
        return [published] if self._begun == self._run or Path(published).exists() else []

    def fit_markers(self, wildcards: Any) -> list[str]:
        """One batch for each job that can run at once: more would only add start-up time."""
        if not self._workflow.is_main_process:
            return []
        limits = self._workflow.resource_settings
        slots = (limits.cores if self._workflow.local_exec else limits.nodes) or 1
        batches = min(slots, self._analyses)
        return [marker(f"fit-{one}-of-{batches}", wildcards.run) for one in range(1, batches + 1)]

    def step_command(self, wildcards: Any) -> list[str]:
        return [*_PYTHON, "mmrm_pipeline.workflow", str(self._settings.output), wildcards.run]

    def qualify_command(self, wildcards: object) -> list[str]:
        return [*_PYTHON, "mmrm_pipeline", "qualify", "--output", str(self._settings.qualification)]

    @cached_property
    def _analyses(self) -> int:
        if self._run.has("request"):
            return len(self._run.load("request")["analyses"])
        try:  # a dry run, which has begun nothing
            return len(read_plan(self._settings.plan)[0].analyses)
        except (InputError, OSError) as error:
            _stop(error)

    @cached_property
    def _begun(self) -> Run:
        """Begins the run when its goal is first needed, as it is not by `--lint` or `qualify`."""
        workflow, settings = self._workflow, self._settings
        only_looking = workflow.executor_plugin is None or workflow.dryrun or workflow.touch
        if settings.begun_run or only_looking:
            return self._run
        forced = bool(workflow.dag_settings.forceall or workflow.dag_settings.forcerun)
        request = Request(settings.plan, settings.output, settings.reason, settings.key, forced)
        ending = ExitStack()
        try:
            supervised = ending.enter_context(supervise(request, self._run.id))
        except (InputError, OSError) as error:
            _stop(error)
        # Not `onsuccess` and `onerror`, which Snakemake ignores in a module.
        atexit.register(_end, ending)
        if not self._is_module:
            logging.getLogger("snakemake.logging").addFilter(self._is_news)
        return supervised.run

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Drops Snakemake's account of a failed job when the run will say what went wrong."""
        if record.levelno < logging.ERROR:
            return True
        failed = self._run.has("outcome") and self._run.load("outcome")["failures"]
        return not (failed or self._run.problems())


def _stop(error: Exception) -> NoReturn:
    """Snakemake would print a traceback with any exception other than this one."""
    console.show_error(str(error))
    raise SystemExit(1)


def _end(ending: ExitStack) -> None:
    try:
        ending.close()
    except (InputError, OSError) as error:
        console.show_error(f"The end of the run could not be recorded: {error}. Run it again.")
        os._exit(1)  # the only way for an exit handler to set the status
