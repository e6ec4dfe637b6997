format: 1
name: alpha
station: tcp://127.0.0.1:5577
base:
  port: /dev/kobuki
camera:
  kind: opencv
  device: 0
  width: 640
  height: 480
  fps: 30
  fov_deg: 60
  latency_s: 0.03
  mount: {x_m: -0.087, y_m: -0.0125, z_m: 0.2972, yaw_deg: 0, pitch_deg: 0, roll_deg: 0}
control:
  heading_gain: 2.0
  max_speed_mps: 0.7
  max_turn_rate_dps: 60
safety:
  battery_low_v: 14.0
  battery_stop_v: 13.2
  settle_s: 3
  longest_hold_s: 30
  max_detour_m: 1.5
noise:
  start_position_m: 0.06
  start_heading_deg: 3.5
  marker_position_m: 0.012
  bearing_deg: 0.6
log:
  enabled: true
  max_mb: 200
