"""`mmrm-pipeline check`."""

from pathlib import Path

import click


@click.command("check")
@click.argument("plan", type=click.Path(path_type=Path))
def command(plan: Path) -> None:
    """Check PLAN and its data. Nothing is fitted or written, and no treatment effect is shown."""
    from mmrm_pipeline.plan.loader import load_plan

    loaded = load_plan(plan)  # before pandas is imported, so that a slip is reported at once

    from mmrm_pipeline.data.findings import counted
    from mmrm_pipeline.data.prepare import prepare_plan
    from mmrm_pipeline.data.summary import summarise

    sets = prepare_plan(loaded)
    for data in sets.values():
        click.echo("\n".join(summarise(data)) + "\n")
    warnings = sum(len(data.warnings) for data in sets.values())
    caveat = f", with {counted(warnings, 'warning')}" if warnings else ""
    click.echo(f"{plan.name} and its data are ready to run{caveat}.")
