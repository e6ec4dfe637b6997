"""Monte Carlo runs."""
