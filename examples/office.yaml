# Six rooms off a corridor, and three TurtleBots that wait in a row in the store room. `pilotage demo` drives it.
# No sites are listed, so the planner chooses where on the walls the markers go.
format: 2
name: office
map: maps/office.yaml
objective: makespan

robot_defaults:
  speed_mps: 0.3
  camera: {width_px: 1280, fov_deg: 60, min_range_m: 0.4}

localization: {max_error_m: 0.25}

robots:
  - {name: alpha, x: 1.4, y: 0.9, heading_deg: 90}
  - {name: bravo, x: 2.6, y: 0.9, heading_deg: 90}
  - {name: charlie, x: 3.8, y: 0.9, heading_deg: 90}

targets:
  - {name: archive, x: 1.7, y: 7.2}
  - {name: printer, x: 1.0, y: 4.25}
  - {name: desk, x: 4.9, y: 7.4}
  - {name: window, x: 6.7, y: 7.5}
  - {name: kitchen, x: 7.9, y: 1.7}
  - {name: servers, x: 12.2, y: 1.4}
  - {name: lectern, x: 9.0, y: 7.4}
  - {name: lounge, x: 12.4, y: 6.6}
