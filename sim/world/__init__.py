"""Ground truth: bodies, walls and the imperfections that a run draws."""
