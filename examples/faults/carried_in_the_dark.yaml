# The robot is moved, and then can see no marker.
format: 1
faults:
  - {kind: carried, at_s: 3, for_s: 2, dy_m: 0.5}
  - {kind: marker_covered, at_s: 3}
