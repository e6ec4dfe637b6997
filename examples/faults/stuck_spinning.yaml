# The robot runs aground, and its wheels spin.
format: 1
faults:
  - {kind: stuck, at_s: 3, wheels: spinning}
