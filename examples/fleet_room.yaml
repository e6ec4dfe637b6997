# Three robots that share a room, to try traffic control and fleet_faults.yaml on. See docs/guides/operating.md.
format: 1
name: fleet room
objective: makespan

robot_defaults:
  speed_mps: 0.3
  camera: {range_m: 4.5, min_range_m: 0.4, fov_deg: 60}

localization:
  landmarks_in_view: 2
  max_blind_m: 0.5

robots:
  - {name: alpha, x: 1.2, y: 1.2, heading_deg: 90}
  - {name: bravo, x: 3.0, y: 1.2, heading_deg: 90}
  - {name: carol, x: 4.8, y: 1.2, heading_deg: 90}

targets:
  - {name: bench, x: 1.2, y: 3.4}
  - {name: shelf, x: 2.0, y: 3.9}
  - {name: table, x: 3.0, y: 3.9}
  - {name: sink, x: 4.0, y: 3.9}
  - {name: door, x: 4.8, y: 3.4}

sites:
  - {name: south1, x: 0.6, y: 0.0, facing_deg: 90}
  - {name: south2, x: 1.4, y: 0.0, facing_deg: 90}
  - {name: south3, x: 2.2, y: 0.0, facing_deg: 90}
  - {name: south4, x: 3.0, y: 0.0, facing_deg: 90}
  - {name: south5, x: 3.8, y: 0.0, facing_deg: 90}
  - {name: south6, x: 4.6, y: 0.0, facing_deg: 90}
  - {name: south7, x: 5.4, y: 0.0, facing_deg: 90}
  - {name: north1, x: 0.6, y: 5.2, facing_deg: -90}
  - {name: north2, x: 1.4, y: 5.2, facing_deg: -90}
  - {name: north3, x: 2.2, y: 5.2, facing_deg: -90}
  - {name: north4, x: 3.0, y: 5.2, facing_deg: -90}
  - {name: north5, x: 3.8, y: 5.2, facing_deg: -90}
  - {name: north6, x: 4.6, y: 5.2, facing_deg: -90}
  - {name: north7, x: 5.4, y: 5.2, facing_deg: -90}
  - {name: west1, x: 0.0, y: 1.0, facing_deg: 0}
  - {name: west2, x: 0.0, y: 1.8, facing_deg: 0}
  - {name: west3, x: 0.0, y: 2.6, facing_deg: 0}
  - {name: west4, x: 0.0, y: 3.4, facing_deg: 0}
  - {name: west5, x: 0.0, y: 4.2, facing_deg: 0}
  - {name: east1, x: 6.0, y: 1.0, facing_deg: 180}
  - {name: east2, x: 6.0, y: 1.8, facing_deg: 180}
  - {name: east3, x: 6.0, y: 2.6, facing_deg: 180}
  - {name: east4, x: 6.0, y: 3.4, facing_deg: 180}
  - {name: east5, x: 6.0, y: 4.2, facing_deg: 180}
