# The USB cable comes out, and the base rolls on until its own timeout.
format: 1
faults:
  - {kind: base_unplugged, at_s: 3, for_s: 4}
