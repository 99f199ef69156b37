# Copy this file, name your track and your mocap driver's topic, and pass it to lab.launch.py or
# `race --hardware`. docs/f1tenth.md walks through it, and docs/reference.md has every setting.
/**:
  ros__parameters:
    # track: my_track.csv  # a path relative to this file
    car: f1tenth

/**/mocap_bridge:
  ros__parameters:
    source: topic
    # topic: /vrpn_mocap/car/pose
    up_axis: z  # y for OptiTrack, unless Motive is set to stream with z up

/**/car_interface:
  ros__parameters:
    topic: /drive
    joystick:
      topic: /joy  # the car drives only while button 5 is held

/**/mpcc:
  ros__parameters:
    limits:
      vx_max: 1.5  # m/s; slow for the first laps
