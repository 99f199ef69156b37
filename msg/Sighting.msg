# Where another car was seen, in the track's frame.
string name
float64 stamp  # s; the capture time
float64 x  # m
float64 y  # m
float64 yaw  # rad
float64 length  # m; 0 takes that of our car
float64 width  # m; 0 takes that of our car
float64 plan_stamp  # s; the time of the first entry of its plan, if it shares one
float64 plan_period  # s
float64[] plan  # x, y and yaw of each entry in turn
