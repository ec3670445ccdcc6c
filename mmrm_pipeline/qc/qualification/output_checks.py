"""A real run of the workflow: its displays, its audit log, and attempts to tamper with them."""

import csv
import hashlib
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import yaml
from openpyxl import load_workbook

from mmrm_pipeline.audit.log import LOG
from mmrm_pipeline.audit.verification import verify
from mmrm_pipeline.plan.document import read_document
from mmrm_pipeline.qc.qualification.checks import Check, Item, exactly, mentions, run_check
from mmrm_pipeline.report.numbers import fixed, p_text

_SPECIFIED = "The behaviour that the manual specifies"
_PATIENCE = 900  # seconds


def output_checks(pack: Path, scratch: Path) -> list[Check]:
    run = scratch / "run"
    checks: list[tuple[str, str, str, Callable[[], Iterator[Item]]]] = [
        (
            "workflow",
            "The analysis mmrm of study/plan.yaml, through Snakemake",
            "study/expected.R",
            partial(_run, pack, run),
        ),
        (
            "rounding",
            "Halves, signed zeros and extreme p-values",
            "SAS's ROUND and PVALUE6.4",
            _rounding,
        ),
        (
            "displays",
            "That run's efficacy table",
            "study/expected.R",
            partial(_displays, pack, run),
        ),
        ("audit", "That run's audit log", "Hashes computed afresh", partial(_audit, pack, run)),
        ("tampering", "Changes to copies of that run", _SPECIFIED, partial(_tampering, run)),
    ]
    return [run_check(name, title, origin, [name], items) for name, title, origin, items in checks]


def _write_plan(study: Path, path: Path) -> None:
    """One analysis of the study, with its efficacy table and a comparison with R's results."""
    plan = read_document(study / "plan.yaml").content
    plan["datasets"] = {name: str(study / file) for name, file in plan["datasets"].items()}
    extra = {"displays": ["efficacy"], "references": [str(study / "expected.csv")]}
    plan["analyses"] = {"mmrm": plan["analyses"]["mmrm"] | extra}
    path.write_text(yaml.safe_dump(plan, sort_keys=False), encoding="utf-8")


def _run(pack: Path, output: Path) -> Iterator[Item]:
    plan = output.with_suffix(".yaml")
    _write_plan(pack / "study", plan)
    # It is this machine that is being qualified, whatever cluster the user's profile names.
    environment = {name: value for name, value in os.environ.items() if name != "SNAKEMAKE_PROFILE"}
    command = [sys.executable, "-P", "-m", "mmrm_pipeline", "run", str(plan)]
    finished = subprocess.run(
        [*command, "--output", str(output), "--cores", "1"],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env=environment,
        timeout=_PATIENCE,
        check=False,
    )
    status = (
        finished.returncode
        and f"{finished.returncode}: {(finished.stdout + finished.stderr)[-500:]}"
    )
    yield exactly("Exit status, which is 0 only if every reference agrees", 0, status)
    for name in ("results.csv", "results.xpt", "report.html", LOG, "qc/mmrm.sas", "qc/mmrm.R"):
        yield exactly(f"{name} is written", True, (output / name).is_file())


def _rounding() -> Iterator[Item]:
    for value, decimals, text in (
        *((2.675, 2, "2.68"), (-2.675, 2, "-2.68"), (1.005, 2, "1.01"), (2.5, 0, "3")),
        *((2.674999, 2, "2.67"), (-0.004, 2, "0.00"), (math.nan, 2, "NE")),
    ):
        yield exactly(f"{value} to {decimals} decimals", text, fixed(value, decimals))
    for value, text in ((0.00009, "<0.0001"), (0.04995, "0.0500"), (0.99995, ">0.9999")):
        yield exactly(f"The p-value {value}", text, p_text(value))


def _displays(pack: Path, run: Path) -> Iterator[Item]:
    """The primary difference, as R computed it, must be in the RTF table and in the workbook."""
    key = ("mmrm", "differences", "TRTP=High;AVISIT=Week 12", "TRTP=Placebo;AVISIT=Week 12")
    with (pack / "study" / "expected.csv").open(newline="") as file:
        value = {
            row["statistic"]: float(row["value"])
            for row in csv.DictReader(file)
            if (row["analysis"], row["table"], row["level"], row["versus"]) == key
        }
    texts = {
        "Difference (SE)": f"{value['estimate']:.2f} ({value['se']:.3f})",
        "Confidence interval": f"({value['lower']:.2f}, {value['upper']:.2f})",
        "p-value": f"{value['p']:.4f}",
    }
    [table] = (run / "tlf").rglob("*mmrm*efficacy*.rtf")
    content = table.read_text("ascii")
    for name, text in texts.items():
        yield exactly(f"{name} in the RTF table", text, text if text in content else "Not found")
    numbers = {
        f"{cell:.3f}"
        for workbook in (run / "tlf").rglob("*mmrm*.xlsx")
        for sheet in load_workbook(workbook)
        if sheet.title != "Results"
        for row in sheet.values
        for cell in row
        if isinstance(cell, float)
    }
    for statistic in ("estimate", "se", "p"):
        text = f"{value[statistic]:.3f}"
        yield exactly(
            f"{statistic} in the XLSX table", text, text if text in numbers else "Not found"
        )


def _audit(pack: Path, run: Path) -> Iterator[Item]:
    log = (run / LOG).read_text("utf-8")
    for file in (run.with_suffix(".yaml"), pack / "data" / "parallel.csv", run / "results.csv"):
        digest = hashlib.sha256(file.read_bytes()).hexdigest()
        yield exactly(f"The SHA-256 of {file.name} is in the log", True, digest in log)
    yield exactly("Problems that verify finds", "None", "; ".join(verify(run).problems) or "None")


def _tampering(run: Path) -> Iterator[Item]:
    lines = (run / LOG).read_bytes().splitlines(keepends=True)
    results = (run / "results.csv").read_bytes()
    edited = lines[1].replace(b'"time":"2', b'"time":"1')
    changes: dict[str, tuple[str, list[bytes] | None, list[str]]] = {
        "A digit of an output": ("results.csv", [results.replace(b"1", b"2", 1)], ["results.csv"]),
        "An output deleted": ("report.html", None, ["report.html"]),
        "A log line edited": (LOG, [lines[0], edited, *lines[2:]], ["line 2", "edited"]),
        "A log line removed": (LOG, [lines[0], *lines[2:]], ["line 2", "removed"]),
        "Two log lines swapped": (LOG, [lines[1], lines[0], *lines[2:]], ["line 1", "reordered"]),
        "The log cut short": (LOG, lines[:-1], ["cut short"]),
    }
    for number, (name, (file, content, words)) in enumerate(changes.items()):
        copy = shutil.copytree(
            run, run.with_name(f"tampered-{number}"), ignore=shutil.ignore_patterns(".*")
        )
        (copy / file).unlink()
        if content is not None:
            (copy / file).write_bytes(b"".join(content))
        yield mentions(name, words, "; ".join(verify(copy).problems[:1]))
