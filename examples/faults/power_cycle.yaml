# The base is switched off and on, and its counters restart.
format: 1
faults:
  - {kind: power_cycle, at_s: 3, for_s: 2}
