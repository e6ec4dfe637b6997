# Some frames have a good checksum and a damaged end.
format: 1
faults:
  - {kind: malformed_frames, share: 0.01}
