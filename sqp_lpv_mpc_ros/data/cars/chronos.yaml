# The 1:28 Chronos car, with the nominal parameters of ETH Zurich's CRS.
version: 1
model_params:
  m: 0.181
  I: 5.05e-4
  lf: 0.052
  lr: 0.038
  Bf: 5.2
  Cf: 1.5
  Df: 0.65
  Br: 8.5
  Cr: 1.45
  Dr: 1.0
  Cm1: 0.98028992
  Cm2: 0.01814131
  Cd0: 0.08518052
  Cd1: 0.01
  Cd2: 0.02750696
  gamma: 0.5
  width: 0.12
  wheel_radius: 0.0175
