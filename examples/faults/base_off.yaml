# The base is switched off on the route, and left so.
format: 1
faults:
  - {kind: power_cycle, at_s: 3}
