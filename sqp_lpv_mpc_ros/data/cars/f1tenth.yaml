# A 1:10 F1TENTH (RoboRacer) car, from the default parameters of the F1TENTH gym. It takes a speed
# and a steering angle, so torque stands for an acceleration: 1 is 9.51 m/s^2.
version: 1
model_params:
  m: 3.74
  I: 0.04712
  lf: 0.15875
  lr: 0.17145
  Bf: 3.145  # the gym's cornering stiffness, divided by C
  Cf: 1.5
  Df: 19.98  # a friction coefficient of 1.0489, times the axle's static load
  Br: 3.637
  Cr: 1.5
  Dr: 18.5
  Cm1: 35.57
  Cm2: 0
  width: 0.31
  length: 0.58
  # Estimates: the gym has none of these.
  gamma: 0.5
  blend_speed: 1.0
  wheel_radius: 0.055
settings:
  car_interface:
    link: ackermann
  mpcc:
    track: tenth_oval  # unless another is named; the car is too large for `demo`
    stop_torque: 0.4  # harder braking takes the load off the rear tyres
    limits:
      vx_max: 5.0  # the stock motor controller's limit
      torque_min: -0.4
      torque_max: 0.6
      torque_rate: 3
      steer: 0.41
      steer_rate: 3.0
      track_margin: 0.08
    weights:  # calmer than the derived ones, which count on more grip while braking
      contouring: 0.5
      lag: 50
      progress: 3
  simulator:
    steering_limit: 0.4189
