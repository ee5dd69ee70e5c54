"""What every estimator shares: reading X, the loop over columns, and tuning."""
