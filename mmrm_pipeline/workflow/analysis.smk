"""Analyses a plan: prepare -> fit (in batches) -> report -> publish. See docs/running.md."""

from mmrm_pipeline.workflow.invocation import MARKERS, Invocation, marker
from mmrm_pipeline.workflow.job_environment import same_environment

this = Invocation(workflow, config)


wildcard_constraints:
    run=this.run_pattern,


rule all:
    input:
        this.goal,
    localrule: True


rule prepare:
    """Read and check the data, and find the analyses that need a new fit."""
    output:
        touch(marker("prepared")),
    log:
        marker("prepare.log"),
    params:
        step=this.step_command,
    conda:
        same_environment(workflow)
    resources:
        mem_mb=4000,
        runtime=30,
    shell:
        "{params.step:q} prepare 2> {log:q}"


rule fit:
    """Fit a batch of analyses."""
    input:
        marker("prepared"),
    output:
        touch(marker("fit-{batch}-of-{batches}")),
    log:
        marker("fit-{batch}-of-{batches}.log"),
    wildcard_constraints:
        batch=r"\d+",
        batches=r"\d+",
    params:
        step=this.step_command,
    conda:
        same_environment(workflow)
    resources:
        mem_mb=2000,
        runtime=120,
    shell:
        "{params.step:q} fit {wildcards.batch} {wildcards.batches} 2> {log:q}"


rule report:
    """Stage the results data set, the QC files and the displays."""
    input:
        this.fit_markers,
    output:
        touch(marker("staged")),
    log:
        marker("report.log"),
    params:
        step=this.step_command,
    conda:
        same_environment(workflow)
    threads: 4
    resources:
        mem_mb=4000,
        runtime=60,
    shell:
        "{params.step:q} report {threads} 2> {log:q}"


rule publish:
    """Archive the earlier outputs and put the new ones in place. Fails if an analysis did."""
    input:
        marker("staged"),
    output:
        touch(marker("published")),
    log:
        marker("publish.log"),
    params:
        step=this.step_command,
    conda:
        same_environment(workflow)
    localrule: True
    shell:
        "{params.step:q} publish 2> {log:q}"


rule qualify:
    """Write the qualification report for this installation."""
    log:
        f"{MARKERS}/qualify.log",
    params:
        command=this.qualify_command,
    conda:
        same_environment(workflow)
    resources:
        mem_mb=2000,
        runtime=30,
    shell:
        "{params.command:q} 2>&1 | tee {log:q}"
