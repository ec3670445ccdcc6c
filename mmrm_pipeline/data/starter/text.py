"""Writes a guessed trial as a commented plan."""

import json
import os
import re
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path

from mmrm_pipeline.data.starter import roles
from mmrm_pipeline.data.starter.guess import Guess, Trial
from mmrm_pipeline.errors import first_few
from mmrm_pipeline.plan.json_schema import SCHEMA_FILE
from mmrm_pipeline.plan.schema import PLAN_VERSION


def starter_text(trial: Trial, folder: Path) -> str:
    """`folder` is where the plan will lie."""
    records = trial.records
    study = roles.named("STUDYID STUDY", records.frame)
    study_id = next(iter(records.table.column(study).distinct() if study else []), "STUDY")
    lines = [
        f"# yaml-language-server: $schema={SCHEMA_FILE.name}",
        "# A starter plan, guessed from the data. Compare each line with your analysis plan.",
        f"plan_version: {PLAN_VERSION}",
        "",
        "study:",
        f"  id: {_text(study_id)}",
        '  title: ""',
        "",
        *_draft(trial),
        "",
        "datasets:  # paths are relative to this file",
        *_dataset("measurements", records, folder),
        *(_dataset("subjects", trial.subjects, folder) if trial.subjects else []),
        *(f"  # not used: {_text(path.name)}" for path in trial.others),
        "",
        "# Every analysis starts from these keys.",
        "defaults:",
        *(f"  {line}" for line in _defaults(trial)),
        "",
        "analyses:",
        *(f"  {line}".rstrip() for line in _analyses(records)),
    ]
    return "\n".join(lines) + "\n"


def _text(value: str) -> str:
    plain = re.fullmatch(r"\w([\w ./-]*\w)?", value) and value != "null"
    return value if plain else json.dumps(value, ensure_ascii=not value.isprintable())


def _list(values: Iterable[str]) -> str:
    return f"[{', '.join(map(_text, values))}]"


def _mapping(values: Mapping[str, str]) -> str:
    return "{" + ", ".join(f"{_text(key)}: {_text(value)}" for key, value in values.items()) + "}"


def _comment(lead: str, names: Iterable[str], indent: str = "") -> list[str]:
    listed = first_few(map(_text, names), 20)
    return [f"{indent}# {line}" for line in textwrap.wrap(f"{lead} {listed}", 92) if listed]


def _draft(trial: Trial) -> list[str]:
    if trial.arms:
        return ["# draft: true  # dummy arms, for work before unblinding"]
    return ["draft: true  # no column of arms was found; name it below, and remove this line"]


def _dataset(name: str, guess: Guess, folder: Path) -> list[str]:
    def relative(path: Path) -> str:
        try:
            return _text(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
        except ValueError:  # on another drive
            return _text(path.resolve().as_posix())

    dataset = guess.dataset
    if dataset.wide is None and dataset.catalog is None:
        return [f"  {name}: {relative(dataset.path)}"]
    lines = [f"  {name}:", f"    path: {relative(dataset.path)}"]
    if dataset.catalog:
        lines.append(f"    catalog: {relative(dataset.catalog)}")
    if wide := dataset.wide:
        lines += ["    wide:", f"      columns: {_mapping(wide.columns)}  # column: visit"]
        lines += [f"      change_from: {_text(wide.change_from)}"] if wide.change_from else []
    return lines


def _defaults(trial: Trial) -> list[str]:
    records = trial.records
    lines = ["dataset: measurements", *(["subjects: subjects"] if trial.subjects else [])]
    lines.append(f"subject: {_text(records.subject)}")
    if flag := trial.population:
        label = roles.POPULATIONS[flag.upper()]
        lines.append(f"population: {{label: {label}, where: {_mapping({flag: 'Y'})}}}")
    if records.where:
        lines.append(f"where: {_mapping(records.where)}")
    lines += _comment("Other parameters, which `for_each` can add:", records.parameters[1:])
    lines += ["treatment:", f"  variable: {_text(trial.treatment)}"]
    if trial.subject_treatment:
        lines.append(f"  subject_variable: {_text(trial.subject_treatment)}")
    lines.append(
        f"  levels: {_list(trial.arms or ['Control', 'Active'])}  # the first is the reference"
    )
    lines += _visit(records) if records.visit else []
    lines.append("covariates: []  # text columns are factors; list numeric codes under `factors`")
    holder = trial.subjects or records
    constant = roles.constant_columns(holder.frame, holder.subject)
    taken = (trial.treatment, trial.subject_treatment, records.baseline)
    candidates = [n for n in constant if n not in taken and holder.frame[n].nunique() > 1]
    return lines + _comment("Subject-level columns:", candidates)


def _visit(records: Guess) -> list[str]:
    baseline = [f"  baseline: {_text(records.baseline_visit)}"] if records.baseline_visit else []
    return [
        "visit:",
        f"  variable: {_text(records.visit)}",
        *baseline,
        f"  levels: {_list(records.visits)}  # in order of time",
        f"  primary: {_text(records.visits[-1])}",
        *_comment("Visits left out:", records.other_visits, "  "),
    ]


def _analyses(records: Guess) -> list[str]:
    response = records.change or records.value
    assert response is not None
    what = "Change from baseline" if records.change else response
    baseline = [f"  baseline: {_text(records.baseline)}"] if records.baseline else []
    if records.crossover:
        return [
            "crossover:",
            f"  title: {_text(f'{what}, cross-over analysis')}",
            "  design: crossover",
            f"  response: {_text(response)}",
            *baseline,
            f"  sequence: {_text(records.crossover[0])}",
            f"  period: {_text(records.crossover[1])}",
        ]
    lines = [
        "mmrm:",
        f"  title: {_text(f'{what}, repeated measures analysis')}",
        "  design: mmrm",
        f"  response: {_text(response)}",
        *baseline,
        "  # The defaults are UN, REML and Kenward-Roger. To allow simpler structures if UN fails:",
        "  # fallback: [scoring, fa0, successive-regression, TOEP, AR(1)]",
    ]
    if records.value and (records.baseline_visit or records.baseline):
        lines += [
            "",
            "clda:",
            "  title: Constrained longitudinal data analysis",
            "  design: clda",
            f"  response: {_text(records.value)}",
            *baseline,
        ]
    return lines
