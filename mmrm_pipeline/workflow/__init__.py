"""The Snakemake rules and the steps that they call."""
