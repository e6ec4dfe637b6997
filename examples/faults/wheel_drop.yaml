# A wheel goes over an edge and stays there.
format: 1
faults:
  - {kind: wheel_drop, at_s: 3}
