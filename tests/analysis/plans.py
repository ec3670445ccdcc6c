"""Runs a small plan on a data frame, from the plan file to the results."""

import yaml

from mmrm_pipeline.analysis.run import run_analysis
from mmrm_pipeline.data.prepare import prepare_plan
from mmrm_pipeline.plan.loader import load_plan

VISIT = {"variable": "AVISIT", "order_by": "AVISITN"}
MMRM = {"design": "mmrm", "response": "CHG", "baseline": "BASE", "treatment": "ARM", "visit": VISIT}


def write_plan(folder, data, **analysis):
    data.to_csv(folder / "trial.csv", index=False)
    plan = {
        "plan_version": 1,
        "study": {"id": "TEST"},
        "datasets": {"trial": "trial.csv"},
        "analyses": {"main": {"dataset": "trial", **analysis}},
    }
    (folder / "plan.yaml").write_text(yaml.safe_dump(plan, sort_keys=False), encoding="utf-8")
    return folder / "plan.yaml"


def prepared(folder, data, **analysis):
    return prepare_plan(load_plan(write_plan(folder, data, **analysis)))["main"]


def analyse(folder, data, **analysis):
    return run_analysis(prepared(folder, data, **analysis))


def values(results, table, statistic, **columns):
    rows = results.statistics
    for column, wanted in {"table": table, "statistic": statistic, **columns}.items():
        rows = rows[rows[column] == wanted]
    assert len(rows)
    return rows["value"].to_numpy()
