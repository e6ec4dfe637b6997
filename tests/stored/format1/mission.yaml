format: 1
name: corridor
robot_defaults: {speed_mps: 0.3, camera: {range_m: 3, min_range_m: 0.4, fov_deg: 60}, max_trips: 2, max_trip_m: 20}
localization: {landmarks_in_view: 2, segment_m: 0.25, max_blind_m: 1, clearance_m: 0.45}
markers: {dictionary: DICT_APRILTAG_36h11, size_m: 0.16, height_m: 0.3}
objective: makespan
map: map.yaml
robots: [{name: alpha, x: 1.5, y: 1, heading_deg: 0}]
targets: targets.csv
sites:
  - {name: east1, x: 4, y: 0.7, facing_deg: 180}
  - {name: east2, x: 4, y: 1.3, facing_deg: 180}
  - {name: west1, x: 0, y: 0.7, facing_deg: 0}
  - {name: west2, x: 0, y: 1.3, facing_deg: 0}
