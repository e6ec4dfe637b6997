# Something stands in front of a marker.
format: 1
faults:
  - {kind: marker_covered, marker: 0}
