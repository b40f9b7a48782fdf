rosbag2_bagfile_information:
  version: 9
  storage_identifier: mcap
  duration:
    nanoseconds: 1278236593
  starting_time:
    nanoseconds_since_epoch: 1798681699235336257
  message_count: 73
  topics_with_message_count:
  - topic_metadata:
      name: /state_ciphertext
      type: qec_ros/msg/StateCiphertext
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 200
        reliability: reliable
        durability: volatile
        deadline:
          sec: 9223372036
          nsec: 854775807
        lifespan:
          sec: 9223372036
          nsec: 854775807
        liveliness: automatic
        liveliness_lease_duration:
          sec: 9223372036
          nsec: 854775807
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_0d22c54e07e6ef4ee0d7a708d9ec31a71ee1d7dcee34f1fbf0eb0d3ef642bb1d
    message_count: 30
  - topic_metadata:
      name: /command_ciphertext
      type: qec_ros/msg/CommandCiphertext
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 200
        reliability: reliable
        durability: volatile
        deadline:
          sec: 9223372036
          nsec: 854775807
        lifespan:
          sec: 9223372036
          nsec: 854775807
        liveliness: automatic
        liveliness_lease_duration:
          sec: 9223372036
          nsec: 854775807
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_57655c66d8183726b29cecd8224d933762f516e038b86ac0bd4e6f3d478ff673
    message_count: 30
  - topic_metadata:
      name: /diagnostics
      type: diagnostic_msgs/msg/DiagnosticArray
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 10
        reliability: reliable
        durability: volatile
        deadline:
          sec: 9223372036
          nsec: 854775807
        lifespan:
          sec: 9223372036
          nsec: 854775807
        liveliness: automatic
        liveliness_lease_duration:
          sec: 9223372036
          nsec: 854775807
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_5a8a36efb05fb25070fa0fb3810290c0e6cd4862b54a8fb975a1ee8dc55a333e
    message_count: 13
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - bag_0.mcap
  files:
  - path: bag_0.mcap
    duration:
      nanoseconds: 1278236593
    starting_time:
      nanoseconds_since_epoch: 1798681699235336257
    message_count: 73
  custom_data: {}
  ros_distro: jazzy
