"""How well each robot will know where it is, and the landmarks that bring that under `max_error_m`."""
