"""snakemake --cores 2 --configfile plan.yaml [--config output=DIR]. With no plan: the demo."""

from mmrm_pipeline.workflow import SNAKEFILE


include: SNAKEFILE
