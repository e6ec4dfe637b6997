# For fleet_room.yaml. Bravo dies and is given up, and the others take its targets. See docs/guides/operating.md.
format: 1
faults:
  - {kind: paused, robot: alpha, at_s: 3, for_s: 2}
  - {kind: robot_off, robot: bravo, at_s: 2}
  - {kind: given_up, robot: bravo, at_s: 8}
