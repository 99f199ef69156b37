# A round obstacle, in the track's frame.
float64 x  # m
float64 y  # m
float64 radius  # m
