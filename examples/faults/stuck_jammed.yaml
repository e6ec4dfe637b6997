# The wheels jam.
format: 1
faults:
  - {kind: stuck, at_s: 3, wheels: jammed}
