"""The checks behind `mmrm-pipeline qualify`, and their report."""
