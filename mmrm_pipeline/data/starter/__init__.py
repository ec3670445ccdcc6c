"""The starter plan that `mmrm-pipeline init` writes."""
