"""The jobs of `mmrm-pipeline simulate`, which supplies the configuration. See docs/simulation.md."""

import sys

from mmrm_pipeline.workflow.job_environment import same_environment


rule all:
    input:
        expand("piece-{number}.parquet", number=range(config["pieces"])),
    localrule: True


rule simulate:
    """Draw and analyse some of the replicates."""
    output:
        "piece-{number}.parquet",
    log:
        "piece-{number}.log",
    params:
        python=sys.executable,
        replicates=config["replicates"],
    conda:
        same_environment(workflow)
    resources:
        mem_mb=2000,
        runtime=120,
    shell:
        "{params.python:q} -P -m mmrm_pipeline.simulation.jobs scenario.yaml"
        " {params.replicates} {wildcards.number} 2> {log:q}"
