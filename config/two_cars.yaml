# One file for two cars. `--namespace red` or `namespace:=red` picks that car's sections.
/**:
  ros__parameters:
    track: demo

/red:
  mpcc:
    ros__parameters:
      algorithm: sqp
      traffic:
        cars: [/blue]
  mocap_bridge:
    ros__parameters:
      body: red
  car_interface:
    ros__parameters:
      port: 20211

/blue:
  mpcc:
    ros__parameters:
      algorithm: lpv
      traffic:
        cars: [/red]
  simulator:
    ros__parameters:
      start:
        progress: 0.5
  mocap_bridge:
    ros__parameters:
      body: blue
  car_interface:
    ros__parameters:
      port: 20212
