"""The mixed-integer linear program, its LP relaxation, and branch-and-cut."""
