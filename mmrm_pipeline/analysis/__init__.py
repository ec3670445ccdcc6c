"""From an analysis set to the results data set."""
