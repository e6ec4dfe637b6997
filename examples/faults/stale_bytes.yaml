# Each time that the port is opened, old frames come first.
format: 1
faults:
  - {kind: stale_bytes}
  - {kind: base_unplugged, at_s: 4, for_s: 1}
