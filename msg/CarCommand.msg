# A ramp of torque and steer that starts at header.stamp and holds its end after duration.
# It carries its own starting point, so a lost message leaves no drift.
std_msgs/Header header
float64 torque  # duty cycle, -1 to 1
float64 steer  # rad, left is positive
float64 torque_rate  # 1/s
float64 steer_rate  # rad/s
float64 duration  # s
string refusal  # why the controller cannot drive; empty when it can
