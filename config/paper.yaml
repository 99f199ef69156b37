# The method as the paper has it, tuned so that it races the demo track. See docs/paper.md.
#   sqp-lpv-mpc simulate --config config/paper.yaml --algorithm gp_lpv
# These settings brake hard, and have driven only simulated cars.
/**/mpcc:
  ros__parameters:
    algorithm: lpv

    # The paper's form
    delay_error: 0.0
    weights.slide: 0.0
    weights.final_heading: 0.0
    lpv:
      frame: world
      anchor: measured
      guard: false
      quadrature: gauss_legendre
      nodes: 40
      gp_nodes: 20
      tolerance: 0.0
    gp:
      caution: 0
      points: 50
      selection: random

    # From `sqp-lpv-mpc reproduce fairness`. Of these the paper states only the horizon, as 40.
    horizon: 31
    weights.damping: [0.64, 0.64, 0.64, 0.64, 0.64, 0.064, 0.64, 6.4, 0.0]
    weights.contouring: 11.5
    weights.progress: 1.39
    weights.steer_rate: 0.111
    limits:
      torque_min: -0.886
      torque_rate: 2.83
      track_margin: 0.0356
