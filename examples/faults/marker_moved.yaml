# A marker hangs 40 cm from its planned place.
format: 1
faults:
  - {kind: marker_moved, marker: 0, dy_m: -0.4}
