# One sighting in five carries another marker's id.
format: 1
faults:
  - {kind: wrong_ids, share: 0.2}
