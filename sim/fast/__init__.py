"""`fast` fidelity: one process, on a simulated clock."""
