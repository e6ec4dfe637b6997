# Rounding leaves a vanishing backward speed in every turn on the spot.
format: 1
faults:
  - {kind: tiny_reverse_speed}
