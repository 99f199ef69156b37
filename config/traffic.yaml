# Traffic for the demo track: sqp-lpv-mpc race --traffic config/traffic.yaml
version: 1
obstacles:
  - {x: 1.45, y: 0.0, radius: 0.05}
opponents:
  - {progress: 3.0, lateral: -0.1, speed: 1.2}         # keeps its line and speed
  - {progress: 5.0, set: {mpcc.limits.vx_max: 1.8}}    # races with this controller
