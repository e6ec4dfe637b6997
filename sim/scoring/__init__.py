"""Recording a run, scoring it on ground truth, and writing its files."""
