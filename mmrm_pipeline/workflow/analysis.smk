"""Analyses a plan: prepare -> fit (in batches) -> report -> publish. See docs/running.md."""

from mmrm_pipeline.workflow.invocation import Invocation

this = Invocation(workflow, config)


rule all:
    input:
        this.goal,
    localrule: True


rule prepare:
    """Read and check the data, and find the analyses that need a new fit."""
    output:
        touch(this.marker("prepared")),
    log:
        this.marker("prepare.log"),
    params:
        step=this.step_command,
    conda:
        this.conda_environment
    resources:
        mem_mb=4000,
        runtime=30,
    shell:
        "{params.step:q} prepare 2> {log:q}"


rule fit:
    """Fit a batch of analyses."""
    input:
        this.marker("prepared"),
    output:
        touch(this.marker("fit-{batch}-of-{batches}")),
    log:
        this.marker("fit-{batch}-of-{batches}.log"),
    wildcard_constraints:
        batch=r"\d+",
        batches=r"\d+",
    params:
        step=this.step_command,
    conda:
        this.conda_environment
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
        touch(this.marker("staged")),
    log:
        this.marker("report.log"),
    params:
        step=this.step_command,
    conda:
        this.conda_environment
    threads: 4
    resources:
        mem_mb=4000,
        runtime=60,
    shell:
        "{params.step:q} report {threads} 2> {log:q}"


rule publish:
    """Archive the earlier outputs and put the new ones in place. Fails if an analysis did."""
    input:
        this.marker("staged"),
    output:
        touch(this.marker("published")),
    log:
        this.marker("publish.log"),
    params:
        step=this.step_command,
    conda:
        this.conda_environment
    localrule: True
    shell:
        "{params.step:q} publish 2> {log:q}"


rule qualify:
    """Write the qualification report for this installation."""
    log:
        this.marker("qualify.log"),
    params:
        command=this.qualify_command,
    conda:
        this.conda_environment
    resources:
        mem_mb=2000,
        runtime=30,
    shell:
        "{params.command:q} 2>&1 | tee {log:q}"
