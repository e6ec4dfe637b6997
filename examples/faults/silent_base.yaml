# Feedback stops for a while, though the port stays open.
format: 1
faults:
  - {kind: silent_base, at_s: 3, for_s: 2}
