"""mmrm-pipeline lock"""

from pathlib import Path

import click


@click.command("lock")
@click.argument("plan", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--reason", default="", help="Why. It is required when a locked plan is amended.")
def command(plan: Path, reason: str) -> None:
    """Record the hash of PLAN before unblinding. No data set is read.

    Later runs show whether the plan still is the locked one, and what changed.
    """
    from mmrm_pipeline.audit.plan_lock import lock_file, lock_plan
    from mmrm_pipeline.workflow.console import say
    from mmrm_pipeline.workflow.run_settings import plan_path

    status = lock_plan(plan_path(plan), reason)
    say(status.sentence)
    say(f"SHA-256 {status.locks[-1]['sha256']}")
    say(f"Keep {lock_file(plan)} beside the plan, and file a copy where it cannot be changed.")
