# The paper's field trial: two TurtleBots in a 4 x 8 m room, one working at each end.
# As in the paper, the planner assumes an all-round camera and counts on less than its real range.
# The robots then drive the plan with the 60 degree camera that they really have.
format: 1
name: field trial

robot_defaults:
  speed_mps: 0.2
  camera: {range_m: 3.0, min_range_m: 0.4, fov_deg: 60}

localization:
  landmarks_in_view: 2
  segment_m: 0.25
  max_blind_m: 0
  clearance_m: 0.45
  assume_full_view: true
  range_margin_m: 1.0

robots:
  - {name: alpha, x: 1.0, y: 1.0, heading_deg: 0}
  - {name: bravo, x: 3.0, y: 7.0, heading_deg: 180}

targets:
  - {name: bench, x: 2.1, y: 0.8}
  - {name: printer, x: 3.0, y: 1.2}
  - {name: sink, x: 2.8, y: 2.2}
  - {name: shelf, x: 0.9, y: 2.3}
  - {name: door, x: 1.9, y: 7.2}
  - {name: rack, x: 1.0, y: 6.7}
  - {name: window, x: 1.2, y: 5.8}
  - {name: desk, x: 3.1, y: 5.7}

sites:
  - {name: south1, x: 0.5, y: 0.0, facing_deg: 90}
  - {name: south2, x: 1.0, y: 0.0, facing_deg: 90}
  - {name: south3, x: 1.5, y: 0.0, facing_deg: 90}
  - {name: south4, x: 2.0, y: 0.0, facing_deg: 90}
  - {name: south5, x: 2.5, y: 0.0, facing_deg: 90}
  - {name: south6, x: 3.0, y: 0.0, facing_deg: 90}
  - {name: south7, x: 3.5, y: 0.0, facing_deg: 90}
  - {name: north1, x: 0.5, y: 8.0, facing_deg: -90}
  - {name: north2, x: 1.0, y: 8.0, facing_deg: -90}
  - {name: north3, x: 1.5, y: 8.0, facing_deg: -90}
  - {name: north4, x: 2.0, y: 8.0, facing_deg: -90}
  - {name: north5, x: 2.5, y: 8.0, facing_deg: -90}
  - {name: north6, x: 3.0, y: 8.0, facing_deg: -90}
  - {name: north7, x: 3.5, y: 8.0, facing_deg: -90}
  - {name: west1, x: 0.0, y: 0.5, facing_deg: 0}
  - {name: west2, x: 0.0, y: 1.0, facing_deg: 0}
  - {name: west3, x: 0.0, y: 1.5, facing_deg: 0}
  - {name: west4, x: 0.0, y: 2.0, facing_deg: 0}
  - {name: west5, x: 0.0, y: 2.5, facing_deg: 0}
  - {name: west6, x: 0.0, y: 3.0, facing_deg: 0}
  - {name: west7, x: 0.0, y: 3.5, facing_deg: 0}
  - {name: west8, x: 0.0, y: 4.0, facing_deg: 0}
  - {name: west9, x: 0.0, y: 4.5, facing_deg: 0}
  - {name: west10, x: 0.0, y: 5.0, facing_deg: 0}
  - {name: west11, x: 0.0, y: 5.5, facing_deg: 0}
  - {name: west12, x: 0.0, y: 6.0, facing_deg: 0}
  - {name: west13, x: 0.0, y: 6.5, facing_deg: 0}
  - {name: west14, x: 0.0, y: 7.0, facing_deg: 0}
  - {name: west15, x: 0.0, y: 7.5, facing_deg: 0}
  - {name: east1, x: 4.0, y: 0.5, facing_deg: 180}
  - {name: east2, x: 4.0, y: 1.0, facing_deg: 180}
  - {name: east3, x: 4.0, y: 1.5, facing_deg: 180}
  - {name: east4, x: 4.0, y: 2.0, facing_deg: 180}
  - {name: east5, x: 4.0, y: 2.5, facing_deg: 180}
  - {name: east6, x: 4.0, y: 3.0, facing_deg: 180}
  - {name: east7, x: 4.0, y: 3.5, facing_deg: 180}
  - {name: east8, x: 4.0, y: 4.0, facing_deg: 180}
  - {name: east9, x: 4.0, y: 4.5, facing_deg: 180}
  - {name: east10, x: 4.0, y: 5.0, facing_deg: 180}
  - {name: east11, x: 4.0, y: 5.5, facing_deg: 180}
  - {name: east12, x: 4.0, y: 6.0, facing_deg: 180}
  - {name: east13, x: 4.0, y: 6.5, facing_deg: 180}
  - {name: east14, x: 4.0, y: 7.0, facing_deg: 180}
  - {name: east15, x: 4.0, y: 7.5, facing_deg: 180}
