# The battery runs out on the route.
format: 1
faults:
  - {kind: battery, at_s: 2, volts: 13.1}
