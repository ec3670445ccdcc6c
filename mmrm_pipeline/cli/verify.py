"""mmrm-pipeline verify"""

from pathlib import Path

import click

INPUTS_CHANGED = 3  # an exit status; 2 is click's, for a mistyped command


@click.command("verify")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--key",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Require that the owner of this public key signed the current outputs.",
)
def command(folder: Path, key: Path | None) -> None:
    """Check the outputs in FOLDER, its archive and its inputs against the audit log.

    The exit status is 1 if the record was altered, 3 if only an input has changed, and else 0.
    """
    from mmrm_pipeline.audit.verification import verify
    from mmrm_pipeline.workflow.console import say

    verdict = verify(folder, key)
    findings = {
        "ok": verdict.confirmed,
        "note": verdict.notes,
        "CHANGED": verdict.changed_inputs,
        "FAILED": verdict.problems,
    }
    for label, lines in findings.items():
        for line in lines:
            say(f"{label:<8}{line}")
    if verdict.problems:
        say(f"\n{folder} does not verify.")
        raise SystemExit(1)
    if verdict.changed_inputs:
        say(f"\nThe record in {folder} is intact, but its inputs have changed since.")
        raise SystemExit(INPUTS_CHANGED)
    say(f"\n{folder} verifies.")
