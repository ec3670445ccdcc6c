"""The figures of an analysis, drawn from its results."""
