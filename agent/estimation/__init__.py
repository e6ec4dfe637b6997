"""Pose estimation: the extended information filter, its models, and relocalization."""
