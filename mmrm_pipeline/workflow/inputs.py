"""The files that a plan makes a run read."""

from pathlib import Path

from mmrm_pipeline.plan.schema import Plan


def data_files(plan: Plan) -> list[Path]:
    used = {name for one in plan.analyses.values() for name in (one.dataset, one.subjects)}
    datasets = [dataset for name, dataset in plan.datasets.items() if name in used]
    return [path for dataset in datasets for path in (dataset.path, dataset.catalog) if path]


def reference_files(plan: Plan) -> list[Path]:
    return [reference.path for one in plan.analyses.values() for reference in one.references]
