rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  starting_time:
    nanoseconds_since_epoch: 1797834209043259289
  duration:
    nanoseconds: 16223271513
  message_count: 1561
  topics_with_message_count:
  - topic_metadata:
      name: /car/setup
      type: sqp_lpv_mpc_ros/msg/ControllerSetup
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 1\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_ac1984b9f4afb719243cf4e1db6feb3916e1d6ac22124cbf200ec55c3c8303de
    message_count: 1
  - topic_metadata:
      name: /car/settings_changes
      type: sqp_lpv_mpc_ros/msg/SettingsChange
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 1\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_082a107e140c528ee8e5dc2738b19120d442ac6419237f45bbe02e9c5a1cf466
    message_count: 1
  - topic_metadata:
      name: /car/snapshots
      type: sqp_lpv_mpc_ros/msg/ControllerSnapshot
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 1\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_49e4c444f58eaeeb67283389763c686d9c2f0172329c4e4ccfc8a23f09541133
    message_count: 5
  - topic_metadata:
      name: /car/settings
      type: sqp_lpv_mpc_ros/msg/NodeSettings
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 1\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_5f36fff6dfb4b2675e6099b66665c86d541e19a4e25123973ecd154106a93f5d
    message_count: 7
  - topic_metadata:
      name: /car/pose
      type: geometry_msgs/msg/PoseStamped
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_10f3786d7d40fd2b54367835614bff85d4ad3b5dab62bf8bca0cc232d73b4cd8
    message_count: 331
  - topic_metadata:
      name: /car/occlusion
      type: std_msgs/msg/Header
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_f49fb3ae2cf070f793645ff749683ac6b06203e41c891e17701b1cb597ce6a01
    message_count: 0
  - topic_metadata:
      name: /car/sensors
      type: sqp_lpv_mpc_ros/msg/CarSensors
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_4726c93855ff141b9294975b76ce5c614c079d2a103a7acb480d3bdfc53a320c
    message_count: 141
  - topic_metadata:
      name: /car/battery
      type: sensor_msgs/msg/BatteryState
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_4bee5dfce981c98faa6828b868307a0a73f992ed0789f374ee96c8f840e69741
    message_count: 3
  - topic_metadata:
      name: /car/state
      type: sqp_lpv_mpc_ros/msg/CarState
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_746fd06167da7dfafb69876128ac8b901dbf2e210b72f73d729356ef136b2160
    message_count: 304
  - topic_metadata:
      name: /car/command
      type: sqp_lpv_mpc_ros/msg/CarCommand
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_3d8f4a9d862267b685475d6c12993a57d50d6e170a9f1183df1aa012f58a0678
    message_count: 103
  - topic_metadata:
      name: /car/applied_command
      type: sqp_lpv_mpc_ros/msg/CarCommand
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_3d8f4a9d862267b685475d6c12993a57d50d6e170a9f1183df1aa012f58a0678
    message_count: 90
  - topic_metadata:
      name: /car/status
      type: sqp_lpv_mpc_ros/msg/ControllerStatus
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_128bbdb6169c3550cc82ea9b698e69f59d678faad74ec179a0d24a5308477cd7
    message_count: 103
  - topic_metadata:
      name: /car/prediction
      type: sqp_lpv_mpc_ros/msg/Prediction
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_6922c5362b786c13bf251a2fff2764c1589e234a31a4167833ff8e8be328e390
    message_count: 94
  - topic_metadata:
      name: /car/safety
      type: sqp_lpv_mpc_ros/msg/SafetyState
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 1\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_049c7c66aa45fdb3272d43d1c64e20db23c17088480b32e784cdfc17df3fb93e
    message_count: 19
  - topic_metadata:
      name: /car/laps
      type: sqp_lpv_mpc_ros/msg/Laps
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 1\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_0cf11d9d97180d7f73e65fb294e203dffe28f241eacc31ac703ddce934c6afc9
    message_count: 1
  - topic_metadata:
      name: /car/sim/truth
      type: sqp_lpv_mpc_ros/msg/CarState
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_746fd06167da7dfafb69876128ac8b901dbf2e210b72f73d729356ef136b2160
    message_count: 325
  - topic_metadata:
      name: /car/sim/laps
      type: sqp_lpv_mpc_ros/msg/Laps
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 1\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_0cf11d9d97180d7f73e65fb294e203dffe28f241eacc31ac703ddce934c6afc9
    message_count: 1
  - topic_metadata:
      name: /diagnostics
      type: diagnostic_msgs/msg/DiagnosticArray
      serialization_format: cdr
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:\
        \ {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:\
        \ {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec:\
        \ 0, sec: 0}\n  reliability: 1"
      type_description_hash: RIHS01_5a8a36efb05fb25070fa0fb3810290c0e6cd4862b54a8fb975a1ee8dc55a333e
    message_count: 32
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - format_1_0.mcap
  files:
  - path: format_1_0.mcap
    starting_time:
      nanoseconds_since_epoch: 1797834209043259289
    duration:
      nanoseconds: 16223271513
    message_count: 1561
  custom_data:
    package_version: 0.1.0
  ros_distro: ''
