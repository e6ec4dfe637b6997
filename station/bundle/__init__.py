"""Bundles that install the agent on a robot with no network. The robot's half is in `deploy/`."""
