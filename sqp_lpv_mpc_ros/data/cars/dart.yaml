# TU Delft's DART car, from its authors' model. Torque is the throttle beyond its dead band,
# and steer is the wheel angle in radians.
version: 1
model_params:
  m: 1.58
  I: 0.0048
  lf: 0.0805
  lr: 0.093
  Bf: 8.6
  Cf: 0.841
  Df: 6.988  # 0.841 of the static load of 0.847 kg
  Br: 11.55
  Cr: 0.959
  Dr: 6.148  # 0.855 of the static load of 0.733 kg
  Cm1: 25.36
  Cm2: 4.815
  Cd0: 1.266
  Cd1: 0.739
  Cd2: -0.112
  torque_deadband: 0.164
  steer_gain: 0.382  # the line that best fits the published steering curve
  steer_offset: -0.028
  # Estimates: the published figures do not include these.
  gamma: 0.5
  blend_speed: 1.0
  width: 0.2
  wheel_radius: 0.033
settings:  # for tracks about 2 m wide
  mpcc:
    limits:
      torque_max: 0.8  # the throttle and the steering that are sent stay within 1
      steer: 0.34
      torque_rate: 3
      steer_rate: 3
      vx_max: 4.5
      track_margin: 0.1
    weights:
      contouring: 0.5
      lag: 50
      progress: 3
  simulator:
    steering_limit: 1
