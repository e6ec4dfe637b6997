# Some frames are cut short, which puts a parser out of step.
format: 1
faults:
  - {kind: lost_bytes, share: 0.05}
