"""Readers, data checks and the analysis set."""
