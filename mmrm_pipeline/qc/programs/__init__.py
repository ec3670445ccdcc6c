"""The SAS program and the R script that repeat an analysis."""
