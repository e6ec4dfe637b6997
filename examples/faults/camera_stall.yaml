# The camera sends nothing for a while.
format: 1
faults:
  - {kind: camera_stall, at_s: 2, for_s: 5}
