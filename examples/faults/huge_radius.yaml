# Nearly straight runs have a radius that does not fit 16 bits.
format: 1
faults:
  - {kind: huge_radius}
