# A motor draws too much.
format: 1
faults:
  - {kind: overcurrent, at_s: 3, for_s: 0.5}
