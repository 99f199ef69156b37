# The fields of the message of this name in ros-drivers/ackermann_msgs.
std_msgs/Header header
AckermannDrive drive
