# The public surface of release ae54086. See test_public_surface.py. Never take anything out.
offers:
  $ pilotage: [--help, --help takes no value, --version, --version takes no value, -h, positional 0, positional
      0 = agent, positional 0 = calibrate, positional 0 = demo, positional 0 = deploy, positional 0 = detect, positional
      0 = doctor, positional 0 = fleet, positional 0 = init, positional 0 = keys, positional 0 = markers, positional
      0 = plan, positional 0 = replay, positional 0 = report, positional 0 = schema, positional 0 = sim, positional
      0 = station, positional 0 takes a value]
  $ pilotage agent: [--config, --config takes a value, --help, --help takes no value, -h]
  $ pilotage calibrate: [--board, --board takes a value, --config, --config takes a value, --help, --help takes
      no value, --out, --out takes a value, -h, -o, positional 0, positional 0 takes several values]
  $ pilotage demo: [--help, --help takes no value, --out, --out takes a value, -h]
  $ pilotage deploy: [--arch, --arch takes a value, --calibration, --calibration takes a value, --config, --config
      takes a value, --help, --help takes no value, --interrupt, --interrupt takes no value, --keys, --keys takes
      a value, --no-start, --no-start takes no value, --out, --out takes a value, --python, --python takes a value,
    --replace, --replace = calibration, --replace = config, --replace = key, --replace takes a value, --robot, --robot
      takes a value, --root, --root takes a value, --ssh, --ssh takes a value, --ssh-config, --ssh-config takes
      a value, --station, --station takes a value, -h, positional 0, positional 0 takes a value]
  $ pilotage detect: [--calibration, --calibration takes a value, --dictionary, --dictionary takes a value, --help,
    --help takes no value, --json, --json takes no value, -h, positional 0, positional 0 takes a value]
  $ pilotage doctor: [--config, --config takes a value, --dictionary, --dictionary takes a value, --help, --help
      takes no value, --plan, --plan takes a value, -h]
  $ pilotage fleet: [--help, --help takes no value, -h, positional 0, positional 0 = cancel, positional 0 = give-up,
    positional 0 = home, positional 0 = pause, positional 0 = reset, positional 0 = resume, positional 0 = start,
    positional 0 = status, positional 0 = stop, positional 0 takes a value]
  $ pilotage fleet cancel: [--control, --control takes a value, --help, --help takes no value, -h, positional 0,
    positional 0 takes a value]
  $ pilotage fleet give-up: [--at, --at takes a value, --control, --control takes a value, --help, --help takes
      no value, --removed, --removed takes no value, -h, positional 0, positional 0 takes a value]
  $ pilotage fleet home: [--control, --control takes a value, --help, --help takes no value, -h, positional 0, positional
      0 takes a value]
  $ pilotage fleet pause: [--control, --control takes a value, --help, --help takes no value, -h, positional 0,
    positional 0 takes a value]
  $ pilotage fleet reset: [--control, --control takes a value, --help, --help takes no value, -h, positional 0,
    positional 0 takes a value]
  $ pilotage fleet resume: [--control, --control takes a value, --help, --help takes no value, -h, positional 0,
    positional 0 takes a value]
  $ pilotage fleet start: [--control, --control takes a value, --help, --help takes no value, -h, positional 0,
    positional 0 takes a value]
  $ pilotage fleet status: [--control, --control takes a value, --help, --help takes no value, --json, --json takes
      no value, -h]
  $ pilotage fleet stop: [--control, --control takes a value, --help, --help takes no value, -h, positional 0, positional
      0 takes a value]
  $ pilotage init: [--force, --force takes no value, --help, --help takes no value, --map, --map takes a value,
    --out, --out takes a value, --room, --room takes a value, -h, -o]
  $ pilotage keys: [--help, --help takes no value, -h, positional 0, positional 0 = list, positional 0 = make, positional
      0 = revoke, positional 0 takes a value]
  $ pilotage keys list: [--help, --help takes no value, --keys, --keys takes a value, -h]
  $ pilotage keys make: [--help, --help takes no value, --keys, --keys takes a value, --plan, --plan takes a value,
    -h, positional 0, positional 0 takes several values]
  $ pilotage keys revoke: [--help, --help takes no value, --keys, --keys takes a value, -h, positional 0, positional
      0 takes a value]
  $ pilotage markers: [--help, --help takes no value, --measured, --measured takes a value, --new-plan, --new-plan
      takes a value, --out, --out takes a value, --paper, --paper = a1, --paper = a2, --paper = a3, --paper = a4,
    --paper = letter, --paper = tabloid, --paper takes a value, --template, --template takes a value, -h, -o, positional
      0, positional 0 takes a value]
  $ pilotage plan: [--help, --help takes no value, --out, --out takes a value, --picture, --picture takes a value,
    --seed, --seed takes a value, --solver, --solver = mip, --solver = scip, --solver takes a value, --time-limit,
    --time-limit takes a value, -h, -o, positional 0, positional 0 takes a value]
  $ pilotage replay: [--help, --help takes no value, --out, --out takes a value, -h, positional 0, positional 0
      takes a value]
  $ pilotage report: [--help, --help takes no value, --out, --out takes a value, -h, positional 0, positional 0
      takes a value, positional 1, positional 1 takes several values]
  $ pilotage schema: [--help, --help takes no value, -h, positional 0, positional 0 = agent, positional 0 = faults,
    positional 0 = mission, positional 0 takes a value]
  $ pilotage sim: [--blind, --blind takes no value, --faults, --faults takes a value, --fidelity, --fidelity = fast,
    --fidelity = full, --fidelity takes a value, --heading-gain, --heading-gain takes a value, --help, --help takes
      no value, --out, --out takes a value, --photos, --photos takes no value, --runs, --runs takes a value, --seed,
    --seed takes a value, -h, positional 0, positional 0 takes a value]
  $ pilotage station: [--bind, --bind takes a value, --control, --control takes a value, --fresh, --fresh takes
      no value, --help, --help takes no value, --keys, --keys takes a value, --page, --page takes a value, --patience,
    --patience takes a value, --repeat, --repeat takes a value, --sim, --sim takes no value, --speed, --speed takes
      a value, --state, --state takes a value, --stay, --stay takes no value, --wait, --wait takes no value, -h,
    positional 0, positional 0 takes a value]
  agent.load_config(): [can be called, path, path at 0]
  agent.run_agent(): [base, camera, can be called, clock, config, config at 0, stop]
  hal.Base: [close, drive, read, stop]
  hal.Base.close(): [can be called]
  hal.Base.drive(): [can be called, speed_mps, speed_mps at 0, turn_rate_radps, turn_rate_radps at 1]
  hal.Base.read(): [can be called]
  hal.Base.stop(): [can be called]
  hal.BaseReading: [battery_v, bumper, charging, cliff, gyro_heading_rad, left_m, overcurrent, right_m, time_s,
    wheel_drop]
  hal.BaseReading(): [battery_v, battery_v=16.5, bumper, bumper=False, can be called, charging, charging=False,
    cliff, cliff=False, gyro_heading_rad, left_m, overcurrent, overcurrent=False, right_m, time_s, wheel_drop, wheel_drop=False]
  hal.Camera: [close, read]
  hal.Camera.close(): [can be called]
  hal.Camera.read(): [can be called]
  hal.CameraMount: [pitch_deg, roll_deg, x_m, y_m, yaw_deg, z_m]
  hal.CameraMount(): [can be called, pitch_deg, pitch_deg=0.0, roll_deg, roll_deg=0.0, x_m, x_m=-0.087, y_m, y_m=-0.0125,
    yaw_deg, yaw_deg=0.0, z_m, z_m=0.2972]
  hal.Clock: [now_s, sleep_until]
  hal.Clock.now_s(): [can be called]
  hal.Clock.sleep_until(): [can be called, time_s, time_s at 0]
  hal.Frame: [image, time_s]
  hal.Frame(): [can be called, image, image at 1, time_s, time_s at 0]
  http: [GET /, GET /api/floor.png, GET /api/mission, GET /api/plan.json, GET /api/plans, GET /api/state, 'GET /static/<path:filename>',
    POST /api/load, 'POST /api/mission/<int:revision>', POST /api/order, POST /api/plan, POST /api/plan/stop, POST
      /api/save]
  link: [kind = assign, kind = cancel, kind = emergencystop, kind = look, kind = notice, kind = pause, kind = release,
    kind = reset, kind = resume, kind = status]
  link assign: [assignment, plan_id, resume, stamp, version]
  link assign.assignment: [camera_range_m, heading_rad, marker_style, markers, speed_mps, waypoints]
  link assign.assignment.marker_style: [dictionary, height_m, size_m]
  link assign.assignment.markers: [facing_deg, id, x, y]
  link assign.assignment.waypoints: [dwell_s, target, x, y]
  link assign.resume: [along_m, behind_m, detour, detour_allowed, released_m, targets_visited, waypoints_reached]
  link assign.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link cancel: [plan_id, reason, stamp, version]
  link cancel.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link emergencystop: [reason, stamp, version]
  link emergencystop.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link look: [plan_id, stamp, version]
  link look.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link notice: [text, version]
  link pause: [reason, stamp, version]
  link pause.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link release: [detour, plan_id, stamp, up_to_m, version]
  link release.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link reset: [stamp, version]
  link reset.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link resume: [plan_id, stamp, version]
  link resume.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link status: [ack, at_rest, battery_v, boot_id, emergency_stop, estimate, lost, markers_seen, paused, plan_id,
    progress, reason, robot, state, time_s, version, warnings]
  link status.ack: [refusal, sequence, session]
  link status.estimate: [covariance, heading_rad, time_s, x, y]
  link status.progress: [along_m, behind_m, detour, detour_allowed, released_m, targets_visited, waypoints_reached]
  link status.state: [= checking, = done, = driving, = dwelling, = failed, = holding, = idle, = paused, = ready,
    = searching, = stopped, = waiting]
  module agent: [load_config, run_agent]
  module hal: [Base, BaseReading, Camera, CameraMount, Clock, Frame]
  module pilotage: [DeviceError, InputError, Mission, NoPlanError, PilotageError, Plan, load_mission, load_plan,
    save_plan]
  module planner: [Progress, plan_faults, plan_mission]
  module sim: [Percentiles, RobotScore, RunsSummary, Summary, simulate, simulate_runs]
  module station: [Outcome, Reply, RobotSnapshot, Snapshot, Station, dispatch]
  module station.kit: [Survey, apply_survey, kit_warnings, marker_kit, survey_template]
  pilotage.DeviceError: [exit_status, is a Exception, is a PilotageError]
  pilotage.InputError: [exit_status, is a Exception, is a PilotageError]
  pilotage.Mission: [fleet, floor, format, localization, map, markers, name, objective, revisits, robot_defaults,
    robots, sites, targets]
  pilotage.Mission(): [can be called, floor, format, format=1, localization, map, markers, name, name=mission, objective,
    objective=total_cost, revisits, revisits=False, robot_defaults, robots, sites, targets]
  pilotage.Mission.floor: [free, height, resolution_m, width, x, y]
  pilotage.Mission.localization: [assume_full_view, clearance_m, landmarks_in_view, max_blind_m, max_error_m, range_margin_m,
    segment_m, wall_margin_m]
  pilotage.Mission.markers: [dictionary, height_m, size_m]
  pilotage.Mission.objective: [= makespan, = total_cost]
  pilotage.Mission.robot_defaults: [camera, max_trip_m, max_trips, speed_mps]
  pilotage.Mission.robot_defaults.camera: [fov_deg, min_range_m, range_m]
  pilotage.Mission.robots: [camera, heading_deg, max_trip_m, max_trips, name, speed_mps, x, y]
  pilotage.Mission.robots.camera: [fov_deg, min_range_m, range_m]
  pilotage.Mission.sites: [cost, facing_deg, name, x, y]
  pilotage.Mission.targets: [dwell_s, name, robots, x, y]
  pilotage.NoPlanError: [exit_status, is a Exception, is a PilotageError]
  pilotage.PilotageError: [exit_status, is a Exception]
  pilotage.Plan: [cost, format, landmarks, lower_bound, makespan_s, markers, mission, posts, predicted_error_m,
    routes, solve_s, status]
  pilotage.Plan(): [can be called, cost, format, format=1, landmarks, lower_bound, makespan_s, mission, predicted_error_m,
    routes, solve_s, status]
  pilotage.Plan.cost: [landmarks, total, travel]
  pilotage.Plan.landmarks: [markers, site, x, y]
  pilotage.Plan.landmarks.markers: [facing_deg, id, x, y]
  pilotage.Plan.mission: [floor, format, localization, map, markers, name, objective, revisits, robot_defaults,
    robots, sites, targets]
  pilotage.Plan.mission.floor: [free, height, resolution_m, width, x, y]
  pilotage.Plan.mission.localization: [assume_full_view, clearance_m, landmarks_in_view, max_blind_m, max_error_m,
    range_margin_m, segment_m, wall_margin_m]
  pilotage.Plan.mission.markers: [dictionary, height_m, size_m]
  pilotage.Plan.mission.objective: [= makespan, = total_cost]
  pilotage.Plan.mission.robot_defaults: [camera, max_trip_m, max_trips, speed_mps]
  pilotage.Plan.mission.robot_defaults.camera: [fov_deg, min_range_m, range_m]
  pilotage.Plan.mission.robots: [camera, heading_deg, max_trip_m, max_trips, name, speed_mps, x, y]
  pilotage.Plan.mission.robots.camera: [fov_deg, min_range_m, range_m]
  pilotage.Plan.mission.sites: [cost, facing_deg, name, x, y]
  pilotage.Plan.mission.targets: [dwell_s, name, robots, x, y]
  pilotage.Plan.routes: [predicted_error, robot, waypoints]
  pilotage.Plan.routes.predicted_error: [along_m, error_m]
  pilotage.Plan.routes.waypoints: [passing, target, x, y]
  pilotage.Plan.status: [= feasible, = optimal]
  pilotage.load_mission(): [can be called, path, path at 0]
  pilotage.load_plan(): [can be called, path, path at 0]
  pilotage.save_plan(): [can be called, path, path at 1, plan, plan at 0]
  planner.Progress: [cost, lower_bound]
  planner.Progress(): [can be called, cost, cost at 0, lower_bound, lower_bound at 1]
  planner.plan_faults(): [can be called, plan, plan at 0]
  planner.plan_mission(): [can be called, mission, mission at 0, on_progress, seed, seed=0, should_stop, solver,
    solver=scip, time_limit_s]
  sim.Percentiles: [max, p50, p90, p95, p99]
  sim.Percentiles(): [can be called, max, p50, p90, p95, p99]
  sim.RobotScore: [incidents, name, position_rmse_m, reason, state, within_3sigma, worst_miss_m]
  sim.RobotScore(): [can be called, incidents, name, position_rmse_m, reason, state, within_3sigma, worst_miss_m]
  sim.RunsSummary: [collisions, collisions_with, completed, completion_rate, duration_s, fidelity, format, position_rmse_m,
    reproduce, results, runs, runs_requested, runs_with_collisions, within_3sigma, worst_miss_m, worst_seed]
  sim.RunsSummary(): [can be called, collisions, collisions_with, completed, completion_rate, duration_s, fidelity,
    format, format=1, position_rmse_m, reproduce, results, runs, runs_requested, runs_with_collisions, within_3sigma,
    worst_miss_m, worst_seed]
  sim.RunsSummary.duration_s: [max, p50, p90, p95, p99]
  sim.RunsSummary.position_rmse_m: [max, p50, p90, p95, p99]
  sim.RunsSummary.results: [collisions, collisions_with, completed, duration_s, fidelity, format, missed_targets,
    problems, robots, seed, targets_total, targets_visited]
  sim.RunsSummary.results.robots: [incidents, name, position_rmse_m, reason, state, within_3sigma, worst_miss_m]
  sim.RunsSummary.worst_miss_m: [max, p50, p90, p95, p99]
  sim.Summary: [collisions, collisions_with, completed, duration_s, fidelity, format, missed_targets, problems,
    robots, seed, targets_total, targets_visited]
  sim.Summary(): [can be called, collisions, collisions_with, completed, duration_s, fidelity, format, format=1,
    missed_targets, problems, robots, seed, targets_total, targets_visited]
  sim.Summary.robots: [incidents, name, position_rmse_m, reason, state, within_3sigma, worst_miss_m]
  sim.simulate(): [blind, blind=False, can be called, faults, fidelity, fidelity=fast, heading_gain, out, out at
      1, photos, photos=False, plan, plan at 0, progress, progress=False, seed, seed=0]
  sim.simulate_runs(): [blind, blind=False, can be called, faults, fidelity, fidelity=fast, heading_gain, out, out
      at 2, plan, plan at 0, progress, progress=False, runs, runs at 1, seed, seed=0]
  station.Outcome: [completed, problems, targets_total, targets_visited]
  station.Outcome(): [can be called, completed, problems, targets_total, targets_visited]
  station.Reply: [confirmed, problems]
  station.Reply(): [can be called, confirmed, problems]
  station.RobotSnapshot: [along_m, battery_v, condition, emergency_stop, estimate, length_m, link_age_s, markers_seen,
    name, owed, reason, released_m, route, visited, warnings]
  station.RobotSnapshot(): [along_m, battery_v, can be called, condition, emergency_stop, emergency_stop=False,
    estimate, length_m, link_age_s, markers_seen, name, owed, reason, released_m, route, visited, warnings]
  station.RobotSnapshot.estimate: [covariance, heading_rad, time_s, x, y]
  station.Snapshot: [format, headline, lap, laps, robots, started, warnings]
  station.Snapshot(): [can be called, format, format=1, headline, lap, laps, robots, started, started=False, warnings]
  station.Snapshot.robots: [along_m, battery_v, condition, emergency_stop, estimate, length_m, link_age_s, markers_seen,
    name, owed, reason, released_m, route, visited, warnings]
  station.Snapshot.robots.estimate: [covariance, heading_rad, time_s, x, y]
  station.Station: [__enter__, __exit__, address, can_carry_on, close, command, resumed, run, snapshot]
  station.Station(): [address, address at 1, 'address=tcp://127.0.0.1:5577', can be called, control, fresh, fresh=False,
    keys, patience_s, patience_s=60.0, plan, plan at 0, repeat, repeat=1, state, wait, wait=False]
  station.Station.close(): [can be called]
  station.Station.command(): [action, action at 0, at, can be called, removed, removed=False, robot, robot at 1]
  station.Station.run(): [can be called, on_snapshot, on_status, stop]
  station.Station.snapshot(): [can be called]
  station.dispatch(): [address, address at 1, 'address=tcp://127.0.0.1:5577', can be called, keys, on_listening,
    on_status, plan, plan at 0, stop]
  station.kit.Survey: [faults, moves_m, plan]
  station.kit.Survey(): [can be called, faults, faults at 2, moves_m, moves_m at 1, plan, plan at 0]
  station.kit.Survey.plan: [cost, format, landmarks, lower_bound, makespan_s, mission, predicted_error_m, routes,
    solve_s, status]
  station.kit.Survey.plan.cost: [landmarks, total, travel]
  station.kit.Survey.plan.landmarks: [markers, site, x, y]
  station.kit.Survey.plan.landmarks.markers: [facing_deg, id, x, y]
  station.kit.Survey.plan.mission: [floor, format, localization, map, markers, name, objective, revisits, robot_defaults,
    robots, sites, targets]
  station.kit.Survey.plan.mission.floor: [free, height, resolution_m, width, x, y]
  station.kit.Survey.plan.mission.localization: [assume_full_view, clearance_m, landmarks_in_view, max_blind_m,
    max_error_m, range_margin_m, segment_m, wall_margin_m]
  station.kit.Survey.plan.mission.markers: [dictionary, height_m, size_m]
  station.kit.Survey.plan.mission.objective: [= makespan, = total_cost]
  station.kit.Survey.plan.mission.robot_defaults: [camera, max_trip_m, max_trips, speed_mps]
  station.kit.Survey.plan.mission.robot_defaults.camera: [fov_deg, min_range_m, range_m]
  station.kit.Survey.plan.mission.robots: [camera, heading_deg, max_trip_m, max_trips, name, speed_mps, x, y]
  station.kit.Survey.plan.mission.robots.camera: [fov_deg, min_range_m, range_m]
  station.kit.Survey.plan.mission.sites: [cost, facing_deg, name, x, y]
  station.kit.Survey.plan.mission.targets: [dwell_s, name, robots, x, y]
  station.kit.Survey.plan.routes: [predicted_error, robot, waypoints]
  station.kit.Survey.plan.routes.predicted_error: [along_m, error_m]
  station.kit.Survey.plan.routes.waypoints: [passing, target, x, y]
  station.kit.Survey.plan.status: [= feasible, = optimal]
  station.kit.apply_survey(): [can be called, path, path at 1, plan, plan at 0]
  station.kit.kit_warnings(): [can be called, plan, plan at 0]
  station.kit.marker_kit(): [can be called, paper, paper=a4, plan, plan at 0]
  station.kit.survey_template(): [can be called, plan, plan at 0]
demands:
  $ pilotage: [positional 0]
  $ pilotage agent: [--config]
  $ pilotage deploy: [positional 0]
  $ pilotage detect: [positional 0]
  $ pilotage doctor: [--config]
  $ pilotage fleet: [positional 0]
  $ pilotage fleet give-up: [positional 0]
  $ pilotage keys: [positional 0]
  $ pilotage keys revoke: [positional 0]
  $ pilotage markers: [positional 0]
  $ pilotage plan: [--out, -o, positional 0]
  $ pilotage replay: [--out, positional 0]
  $ pilotage report: [--out, positional 0, positional 1]
  $ pilotage schema: [positional 0]
  $ pilotage sim: [--out, positional 0]
  agent.load_config(): [path]
  agent.run_agent(): [config]
  hal.Base: [close, drive, read, stop]
  hal.Base.drive(): [speed_mps, turn_rate_radps]
  hal.BaseReading: [gyro_heading_rad, left_m, right_m, time_s]
  hal.BaseReading(): [gyro_heading_rad, left_m, right_m, time_s]
  hal.Camera: [close, read]
  hal.Clock: [now_s, sleep_until]
  hal.Clock.sleep_until(): [time_s]
  hal.Frame: [image, time_s]
  hal.Frame(): [image, time_s]
  link assign: [assignment, plan_id, stamp]
  link assign.assignment: [camera_range_m, heading_rad, marker_style, markers, speed_mps, waypoints]
  link assign.assignment.markers: [facing_deg, id, x, y]
  link assign.assignment.waypoints: [x, y]
  link assign.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link cancel: [plan_id, reason, stamp]
  link cancel.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link emergencystop: [reason, stamp]
  link emergencystop.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link look: [plan_id, stamp]
  link look.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link notice: [text]
  link pause: [reason, stamp]
  link pause.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link release: [plan_id, stamp, up_to_m]
  link release.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link reset: [stamp]
  link reset.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link resume: [plan_id, stamp]
  link resume.stamp: [boot_id, heard_s, lifetime_s, sequence, session]
  link status: [boot_id, robot, state, time_s]
  link status.ack: [sequence, session]
  link status.estimate: [covariance, heading_rad, time_s, x, y]
  pilotage.Mission: [robots, targets]
  pilotage.Mission(): [robots, targets]
  pilotage.Mission.floor: [free, height, resolution_m, width, x, y]
  pilotage.Mission.robots: [name, x, y]
  pilotage.Mission.sites: [name, x, y]
  pilotage.Mission.targets: [name, x, y]
  pilotage.Plan: [cost, landmarks, lower_bound, makespan_s, mission, routes, solve_s, status]
  pilotage.Plan(): [cost, landmarks, lower_bound, makespan_s, mission, routes, solve_s, status]
  pilotage.Plan.cost: [landmarks, total, travel]
  pilotage.Plan.landmarks: [markers, site, x, y]
  pilotage.Plan.landmarks.markers: [facing_deg, id, x, y]
  pilotage.Plan.mission: [robots, targets]
  pilotage.Plan.mission.floor: [free, height, resolution_m, width, x, y]
  pilotage.Plan.mission.robots: [name, x, y]
  pilotage.Plan.mission.sites: [name, x, y]
  pilotage.Plan.mission.targets: [name, x, y]
  pilotage.Plan.routes: [robot, waypoints]
  pilotage.Plan.routes.predicted_error: [along_m, error_m]
  pilotage.Plan.routes.waypoints: [x, y]
  pilotage.load_mission(): [path]
  pilotage.load_plan(): [path]
  pilotage.save_plan(): [path, plan]
  planner.Progress: [cost, lower_bound]
  planner.Progress(): [cost, lower_bound]
  planner.plan_faults(): [plan]
  planner.plan_mission(): [mission]
  sim.Percentiles: [max, p50, p90, p95, p99]
  sim.Percentiles(): [max, p50, p90, p95, p99]
  sim.RobotScore: [incidents, name, position_rmse_m, reason, state, within_3sigma, worst_miss_m]
  sim.RobotScore(): [incidents, name, position_rmse_m, reason, state, within_3sigma, worst_miss_m]
  sim.RunsSummary: [collisions, collisions_with, completed, completion_rate, duration_s, fidelity, position_rmse_m,
    reproduce, results, runs, runs_requested, runs_with_collisions, within_3sigma, worst_miss_m, worst_seed]
  sim.RunsSummary(): [collisions, collisions_with, completed, completion_rate, duration_s, fidelity, position_rmse_m,
    reproduce, results, runs, runs_requested, runs_with_collisions, within_3sigma, worst_miss_m, worst_seed]
  sim.RunsSummary.duration_s: [max, p50, p90, p95, p99]
  sim.RunsSummary.position_rmse_m: [max, p50, p90, p95, p99]
  sim.RunsSummary.results: [collisions, collisions_with, completed, duration_s, fidelity, missed_targets, problems,
    robots, seed, targets_total, targets_visited]
  sim.RunsSummary.results.robots: [incidents, name, position_rmse_m, reason, state, within_3sigma, worst_miss_m]
  sim.RunsSummary.worst_miss_m: [max, p50, p90, p95, p99]
  sim.Summary: [collisions, collisions_with, completed, duration_s, fidelity, missed_targets, problems, robots,
    seed, targets_total, targets_visited]
  sim.Summary(): [collisions, collisions_with, completed, duration_s, fidelity, missed_targets, problems, robots,
    seed, targets_total, targets_visited]
  sim.Summary.robots: [incidents, name, position_rmse_m, reason, state, within_3sigma, worst_miss_m]
  sim.simulate(): [plan]
  sim.simulate_runs(): [plan, runs]
  station.Outcome: [completed, problems, targets_total, targets_visited]
  station.Outcome(): [completed, problems, targets_total, targets_visited]
  station.Reply: [confirmed, problems]
  station.Reply(): [confirmed, problems]
  station.RobotSnapshot: [along_m, battery_v, condition, estimate, length_m, link_age_s, name, owed, reason, released_m,
    route, visited, warnings]
  station.RobotSnapshot(): [along_m, battery_v, condition, estimate, length_m, link_age_s, name, owed, reason, released_m,
    route, visited, warnings]
  station.RobotSnapshot.estimate: [covariance, heading_rad, time_s, x, y]
  station.Snapshot: [headline, lap, laps, robots, warnings]
  station.Snapshot(): [headline, lap, laps, robots, warnings]
  station.Snapshot.robots: [along_m, battery_v, condition, estimate, length_m, link_age_s, name, owed, reason, released_m,
    route, visited, warnings]
  station.Snapshot.robots.estimate: [covariance, heading_rad, time_s, x, y]
  station.Station(): [plan]
  station.Station.command(): [action]
  station.dispatch(): [plan]
  station.kit.Survey: [faults, moves_m, plan]
  station.kit.Survey(): [faults, moves_m, plan]
  station.kit.Survey.plan: [cost, landmarks, lower_bound, makespan_s, mission, routes, solve_s, status]
  station.kit.Survey.plan.cost: [landmarks, total, travel]
  station.kit.Survey.plan.landmarks: [markers, site, x, y]
  station.kit.Survey.plan.landmarks.markers: [facing_deg, id, x, y]
  station.kit.Survey.plan.mission: [robots, targets]
  station.kit.Survey.plan.mission.floor: [free, height, resolution_m, width, x, y]
  station.kit.Survey.plan.mission.robots: [name, x, y]
  station.kit.Survey.plan.mission.sites: [name, x, y]
  station.kit.Survey.plan.mission.targets: [name, x, y]
  station.kit.Survey.plan.routes: [robot, waypoints]
  station.kit.Survey.plan.routes.predicted_error: [along_m, error_m]
  station.kit.Survey.plan.routes.waypoints: [x, y]
  station.kit.apply_survey(): [path, plan]
  station.kit.kit_warnings(): [plan]
  station.kit.marker_kit(): [plan]
  station.kit.survey_template(): [plan]
