# A cliff sensor sees no floor.
format: 1
faults:
  - {kind: cliff, at_s: 3}
