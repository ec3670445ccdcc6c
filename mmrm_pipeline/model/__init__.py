"""The general linear mixed model: design, covariance, likelihood and the fallback ladder."""
