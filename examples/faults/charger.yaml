# The charger is still plugged in, until someone notices.
format: 1
faults:
  - {kind: charger, for_s: 5}
