"""The mmrm-pipeline command."""
