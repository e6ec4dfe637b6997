# The robot is shoved sideways, with its wheels on the floor.
format: 1
faults:
  - {kind: carried, at_s: 2, for_s: 0.5, dy_m: 0.5, lifted: false}
