# On an uneven floor, turns fall short.
format: 1
faults:
  - {kind: wheel_slip, turn_share: 0.3, travel_share: 0.03}
