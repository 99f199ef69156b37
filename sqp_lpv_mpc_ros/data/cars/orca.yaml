# The 1:43 ORCA car of ETH Zurich, from the figures in Alexander Liniger's MPCC.
version: 1
model_params:
  m: 0.041
  I: 27.8e-6
  lf: 0.029
  lr: 0.033
  Bf: 2.579
  Cf: 1.2
  Df: 0.192
  Br: 3.3852
  Cr: 1.2691
  Dr: 0.1737
  Cm1: 0.287
  Cm2: 0.0545
  Cd0: 0.0518
  Cd1: 0.0
  Cd2: 0.00035
  gamma: 1.0
  width: 0.03
  wheel_radius: 0.008  # not published: an estimate from the scale
settings:
  mpcc:
    limits:  # from the same source, but for the margin
      torque_min: -0.1
      steer: 0.35
      torque_rate: 15
      steer_rate: 15
      vx_max: 3.5
      vy: 3
      yaw_rate: 8
      track_margin: 0.02
  simulator:
    steering_limit: 0.35
