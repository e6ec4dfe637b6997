# The base boots with a heading that never changes.
format: 1
faults:
  - {kind: frozen_gyro}
