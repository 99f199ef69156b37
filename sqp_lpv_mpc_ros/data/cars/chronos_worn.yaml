# A Chronos with a fifth less grip, and a tenth more mass and motor force: a plant to learn on.
version: 1
base: chronos
model_params:
  m: 0.2
  Df: 0.52
  Dr: 0.8
  Cm1: 1.078
