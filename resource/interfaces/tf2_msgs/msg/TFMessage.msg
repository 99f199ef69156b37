# The fields of the message of this name in ros2/geometry2.
geometry_msgs/TransformStamped[] transforms
