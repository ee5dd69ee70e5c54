"""How covariates change the chance that a case is null, learned without that case."""
