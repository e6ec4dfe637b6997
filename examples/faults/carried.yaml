# Someone picks the robot up and puts it down nearby, facing elsewhere.
format: 1
faults:
  - {kind: carried, robot: alpha, at_s: 3, for_s: 3, dx_m: -0.3, dy_m: 0.6, turn_deg: 100}
