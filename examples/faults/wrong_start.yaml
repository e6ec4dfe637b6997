# The robot is put down beside its depot, and askew.
format: 1
faults:
  - {kind: wrong_start, dx_m: 0.3, dy_m: 0.4, turn_deg: -30}
