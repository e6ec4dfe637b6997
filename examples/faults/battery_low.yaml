# The battery is low, and dips further for a moment.
format: 1
faults:
  - {kind: battery, at_s: 2, volts: 13.8}
  - {kind: battery, at_s: 9, for_s: 1, volts: 13.0}
