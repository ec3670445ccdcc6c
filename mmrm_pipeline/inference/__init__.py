"""Standard errors, degrees of freedom, LS-means, tests and diagnostics."""
