# The paper's simulation: 15 vertices (two depots and 13 targets) and 75 sites, scattered at random over
# 100 x 100 m, with an all-round camera of 35 m range. Each leg needs two landmarks in view from end to end.
# The paper does not list its points, so these are a draw by its recipe, one in which both vehicles have work.
# paper_simulation.py plans it and drives it with the paper's two controller gains.
format: 1
name: the paper's simulation

robot_defaults:
  speed_mps: 0.5
  camera: {range_m: 35, fov_deg: 360}

localization:
  landmarks_in_view: 2
  segment_m: 1000
  max_blind_m: 0
  clearance_m: 0.6  # The paper's vehicles are points. Ours have bodies, and the posts are solid.

robots:
  - {name: r0, x: 57.37, y: 54.1}
  - {name: r1, x: 52.38, y: 8.94}

targets:
  - {name: t2, x: 67.34, y: 5.69}
  - {name: t3, x: 92.1, y: 72.11}
  - {name: t4, x: 50.65, y: 1.15}
  - {name: t5, x: 26.56, y: 91.74}
  - {name: t6, x: 52.14, y: 93.84}
  - {name: t7, x: 27.45, y: 96.43}
  - {name: t8, x: 58.4, y: 68.96}
  - {name: t9, x: 72.58, y: 98.38}
  - {name: t10, x: 24.2, y: 44.59}
  - {name: t11, x: 81.33, y: 95.65}
  - {name: t12, x: 61.67, y: 96.56}
  - {name: t13, x: 23.69, y: 39.74}
  - {name: t14, x: 74.68, y: 14.32}

sites:
  - {name: s0, x: 11.95, y: 54.89}
  - {name: s1, x: 14.99, y: 54.63}
  - {name: s2, x: 73.12, y: 36.66}
  - {name: s3, x: 65.83, y: 44.62}
  - {name: s4, x: 3.26, y: 68.6}
  - {name: s5, x: 79.23, y: 26.82}
  - {name: s6, x: 19.97, y: 61.27}
  - {name: s7, x: 3.8, y: 18.09}
  - {name: s8, x: 56.06, y: 0.28}
  - {name: s9, x: 5.49, y: 73.99}
  - {name: s10, x: 40.38, y: 39.35}
  - {name: s11, x: 81.5, y: 35.39}
  - {name: s12, x: 88.66, y: 76.19}
  - {name: s13, x: 80.8, y: 94.11}
  - {name: s14, x: 49.72, y: 55.42}
  - {name: s15, x: 92.82, y: 20.47}
  - {name: s16, x: 8.94, y: 9.77}
  - {name: s17, x: 74.75, y: 51.06}
  - {name: s18, x: 20.41, y: 45.68}
  - {name: s19, x: 79.08, y: 33.48}
  - {name: s20, x: 33.64, y: 95.12}
  - {name: s21, x: 84.93, y: 58.2}
  - {name: s22, x: 31.49, y: 41.17}
  - {name: s23, x: 19.42, y: 85.16}
  - {name: s24, x: 96.24, y: 64.81}
  - {name: s25, x: 48.49, y: 94.64}
  - {name: s26, x: 38.71, y: 79.13}
  - {name: s27, x: 98.48, y: 33.52}
  - {name: s28, x: 6.8, y: 56.37}
  - {name: s29, x: 53.01, y: 10.78}
  - {name: s30, x: 74.73, y: 36.31}
  - {name: s31, x: 37.95, y: 85.68}
  - {name: s32, x: 13.25, y: 19.47}
  - {name: s33, x: 33.69, y: 72.7}
  - {name: s34, x: 67.01, y: 9.89}
  - {name: s35, x: 65.67, y: 80.41}
  - {name: s36, x: 20.27, y: 44.27}
  - {name: s37, x: 46.43, y: 91.54}
  - {name: s38, x: 3.53, y: 77.19}
  - {name: s39, x: 15.72, y: 20.38}
  - {name: s40, x: 96.47, y: 32.29}
  - {name: s41, x: 22.37, y: 58.19}
  - {name: s42, x: 31.31, y: 28.95}
  - {name: s43, x: 38.08, y: 91.86}
  - {name: s44, x: 64.5, y: 6.9}
  - {name: s45, x: 2.05, y: 85.0}
  - {name: s46, x: 48.94, y: 15.51}
  - {name: s47, x: 68.54, y: 22.24}
  - {name: s48, x: 56.74, y: 50.75}
  - {name: s49, x: 70.37, y: 37.49}
  - {name: s50, x: 70.94, y: 5.83}
  - {name: s51, x: 71.16, y: 89.46}
  - {name: s52, x: 8.35, y: 49.78}
  - {name: s53, x: 15.62, y: 28.97}
  - {name: s54, x: 52.2, y: 88.03}
  - {name: s55, x: 54.58, y: 77.26}
  - {name: s56, x: 48.56, y: 37.78}
  - {name: s57, x: 75.7, y: 53.06}
  - {name: s58, x: 83.69, y: 12.77}
  - {name: s59, x: 42.65, y: 38.36}
  - {name: s60, x: 26.41, y: 31.57}
  - {name: s61, x: 52.78, y: 38.1}
  - {name: s62, x: 31.66, y: 69.43}
  - {name: s63, x: 30.48, y: 41.1}
  - {name: s64, x: 97.27, y: 94.72}
  - {name: s65, x: 37.83, y: 3.94}
  - {name: s66, x: 76.18, y: 20.51}
  - {name: s67, x: 63.4, y: 74.39}
  - {name: s68, x: 76.53, y: 1.2}
  - {name: s69, x: 13.72, y: 22.08}
  - {name: s70, x: 94.0, y: 18.18}
  - {name: s71, x: 65.1, y: 46.71}
  - {name: s72, x: 29.64, y: 70.32}
  - {name: s73, x: 34.57, y: 34.03}
  - {name: s74, x: 1.79, y: 31.77}
