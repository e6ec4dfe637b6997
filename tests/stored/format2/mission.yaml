format: 2
name: corridor
robot_defaults:
  camera: {width_px: 800, fov_deg: 60, range_m: 4}
  platform: {radius_m: 0.2, roll_on_s: 2}
localization: {max_error_m: 0.17, use_range: true}
markers: {posts: if_needed}
map: map.yaml
robots: [{name: alpha, x: 1.5, y: 1, heading_deg: 90}]
targets: [{name: far, x: 3, y: 1.2}]
