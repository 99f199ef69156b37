# Copy this file, fill in the two addresses, and pass it to lab.launch.py or `race --hardware`.
# docs/lab.md walks through it, and docs/reference.md has every setting.
/**:
  ros__parameters:
    track: demo  # a shipped name, or a path relative to this file
    car: chronos

/**/mocap_bridge:
  ros__parameters:
    # host: NAME_OR_ADDRESS  # the computer that runs QTM
    body: car  # the car's rigid body in QTM
    marker_offset: [0.0, 0.0, 0.0]  # x, y, yaw of the centre of mass in that body's frame

/**/car_interface:
  ros__parameters:
    # address: IPV4_ADDRESS  # this computer, as the car's firmware knows it
    port: 20211

/**/mpcc:
  ros__parameters:
    algorithm: sqp
    limits:
      vx_max: 1.0  # m/s; slow for the first laps
