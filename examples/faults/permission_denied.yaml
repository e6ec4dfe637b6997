# The port comes back, but the agent may no longer open it.
format: 1
faults:
  - {kind: permission_denied, at_s: 3}
