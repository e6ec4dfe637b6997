"""`full` fidelity: software in the loop (SITL), with real agent processes."""
