# The bumper closes for a moment.
format: 1
faults:
  - {kind: bumper, at_s: 3, for_s: 0.1}
