# One robot and a short round, to try the scenarios in faults/ on. See docs/reference/faults.md.
format: 1
name: fault room

robot_defaults:
  speed_mps: 0.25
  camera: {range_m: 3.0, min_range_m: 0.4, fov_deg: 60}

localization:
  landmarks_in_view: 2
  segment_m: 0.25
  max_blind_m: 0.5
  clearance_m: 0.45

robots:
  - {name: alpha, x: 1.2, y: 1.2, heading_deg: 0}

targets:
  - {name: bench, x: 2.4, y: 1.2}
  - {name: shelf, x: 1.8, y: 2.2}

sites:
  - {name: east1, x: 3.8, y: 0.8, facing_deg: 180}
  - {name: east2, x: 3.8, y: 1.6, facing_deg: 180}
  - {name: east3, x: 3.8, y: 2.6, facing_deg: 180}
  - {name: north1, x: 0.7, y: 3.6, facing_deg: -90}
  - {name: north2, x: 1.5, y: 3.6, facing_deg: -90}
  - {name: north3, x: 2.2, y: 3.6, facing_deg: -90}
  - {name: north4, x: 3.0, y: 3.6, facing_deg: -90}
  - {name: west1, x: 0.0, y: 0.8, facing_deg: 0}
  - {name: west2, x: 0.0, y: 1.6, facing_deg: 0}
  - {name: south1, x: 0.2, y: 0.0, facing_deg: 90}
  - {name: south2, x: 0.8, y: 0.0, facing_deg: 90}
  - {name: south3, x: 2.8, y: 0.0, facing_deg: 90}
  - {name: south4, x: 3.4, y: 0.0, facing_deg: 90}
