"""The tables and listings of an analysis, described from its results."""
