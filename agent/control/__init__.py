"""Path following, and the recovery behaviours."""
