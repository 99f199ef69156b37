# The default of sim.launch.py, and a start for `race --config` and `simulate --config`.
# Every setting is in docs/reference.md. What a file leaves out comes from the car's tuning.
/**:
  ros__parameters:
    track: demo  # a shipped name, or a path relative to this file
    car: chronos  # the model that the nodes assume

/**/mpcc:
  ros__parameters:
    algorithm: sqp  # sqp, lpv, gp_sqp or gp_lpv
    # weights:
    #   progress: 2.0

/**/simulator:
  ros__parameters:
    plant: ""  # the simulated car, such as chronos_worn; empty takes `car`
    seed: 0
