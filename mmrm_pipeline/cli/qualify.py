from pathlib import Path

import click

_SHOWN = 30


@click.command("qualify")
@click.option(
    "--cases",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Run the reference cases in this folder instead of the validation pack.",
)
@click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="qualification",
    show_default=True,
    help="The folder for qualification.pdf and qualification.html.",
)
def command(cases: Path | None, output: Path) -> None:
    """Check this installation against reference results, and write a report to file."""
    from mmrm_pipeline.qc.qualification.qualify import qualify_cases, qualify_pack
    from mmrm_pipeline.qc.qualification.report import FILES, write_report

    # An earlier pass must not outlive a qualification that stops half-way.
    for name in FILES:
        (output / name).unlink(missing_ok=True)
    qualification = qualify_cases(cases) if cases else qualify_pack()
    exceptions = qualification.exceptions()
    for line in exceptions[:_SHOWN]:
        click.echo(line)
    if len(exceptions) > _SHOWN:
        click.echo(f"... and {len(exceptions) - _SHOWN} more.")
    click.echo(qualification.verdict())
    click.echo(f"Report: {', '.join(map(str, write_report(qualification, output)))}")
    if qualification.failed:
        raise SystemExit(1)
