"""The agent's MCAP log."""
