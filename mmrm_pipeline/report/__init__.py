"""From the results data set to tables, listings and figures."""
