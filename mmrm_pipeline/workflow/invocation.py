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
from mmrm_pipeline.workflow.run_folder import Run, active_run, new_run_id
from mmrm_pipeline.workflow.run_settings import read_settings
from mmrm_pipeline.workflow.supervisor import Request, supervise

_MARKERS = Path(".snakemake", "mmrm-pipeline")


class Invocation:
    """`workflow` and `config` are the Snakefile's globals of those names."""

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self._workflow = workflow
        self._is_module = not workflow.modifier.is_main_snakefile()
        try:
            self._settings = read_settings(workflow, config)
        except InputError as error:
            _stop(error)
        output = self._settings.output
        # A cluster job parses the Snakefile again, and joins the run that is under way.
        self._joins = self._settings.supervised or not workflow.is_main_process
        self.run = Run(output, (active_run(output) if self._joins else None) or new_run_id())

    def marker(self, name: str) -> str:
        return (_MARKERS / self.run.id / name).as_posix()

    def goal(self, wildcards: object) -> list[str]:
        """The marker of this run's outputs, or of the earlier run's if they are up to date."""
        if self._to_run == self.run:
            return [self.marker("published")]
        earlier = _MARKERS / self._to_run.id / "published"
        return [earlier.as_posix()] if earlier.exists() else []

    def fit_markers(self, wildcards: object) -> list[str]:
        """One batch for each job that can run at once: more would only add start-up time."""
        workflow = self._workflow
        if not workflow.is_main_process:
            return []
        limits = workflow.resource_settings
        slots = (limits.cores if workflow.local_exec else limits.nodes) or 1
        batches = min(slots, self._analyses)
        return [self.marker(f"fit-{number}-of-{batches}") for number in range(1, batches + 1)]

    def step_command(self, wildcards: object) -> list[str]:
        # -P: a module that lies in the user's folder must not replace a library's.
        module = [sys.executable, "-P", "-m", "mmrm_pipeline.workflow"]
        return [*module, str(self.run.output), self._to_run.id]

    def qualify_command(self, wildcards: object) -> list[str]:
        folder = self._settings.qualification
        return [sys.executable, "-P", "-m", "mmrm_pipeline", "qualify", "--output", str(folder)]

    def conda_environment(self, wildcards: object) -> str | None:
        """Jobs use the environment that Snakemake runs in, whose versions the log records."""
        methods = {method.name for method in self._workflow.deployment_settings.deployment_method}
        is_conda = Path(sys.prefix, "conda-meta").is_dir()
        return sys.prefix if is_conda and "CONDA" in methods else None

    @property
    def _analyses(self) -> int:
        if self._to_run.has("request"):
            return len(self._to_run.load("request")["analyses"])
        return len(read_plan(self._settings.plan)[0].analyses)

    @cached_property
    def _to_run(self) -> Run:
        """Begins the run when a rule first needs it, which `--lint` and `qualify` never do."""
        workflow, settings = self._workflow, self._settings
        if self._joins:
            return self.run
        try:
            if workflow.executor_plugin is None or workflow.dryrun or workflow.touch:
                read_plan(settings.plan)
                return self.run
            forced = bool(workflow.dag_settings.forceall or workflow.dag_settings.forcerun)
            request = Request(settings.plan, settings.output, settings.reason, settings.key, forced)
            ending = ExitStack()
            supervised = ending.enter_context(supervise(request, self.run.id))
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
        failed = self.run.has("outcome") and self.run.load("outcome")["failures"]
        return not (failed or self.run.problems())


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
