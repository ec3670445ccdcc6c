"""snakemake --cores 2 --configfile plan.yaml [--config output=DIR]. With no plan: the demo."""

from mmrm_pipeline.workflow import SNAKEFILE

# Unlike the include directive, this keeps the included workflow's first rule as the default.
workflow.include(SNAKEFILE, overwrite_default_target=True)
