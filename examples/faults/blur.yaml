# In dim light, frames blur in every turn, and the robot must find itself all the same.
format: 1
faults:
  - {kind: blur, exposure_s: 0.066}
  - {kind: carried, at_s: 3, dy_m: 0.5, turn_deg: 60}
