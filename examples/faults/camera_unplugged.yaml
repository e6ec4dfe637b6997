# The camera's driver fails, and the camera comes back later.
format: 1
faults:
  - {kind: camera_unplugged, at_s: 2, for_s: 5}
