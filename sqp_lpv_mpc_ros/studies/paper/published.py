"""The paper's own tables, to be shown beside ours. Times are in ms.

K. Floch, A. Lahr, R. Toth and M. N. Zeilinger, "Unifying Sequential Quadratic Programming and
Linear-Parameter-Varying Algorithms for Real-Time Model Predictive Control".
"""

# Preparation time, feedback time, iterations
TABLE_2 = {
    "sqp": (0.53, 0.46, 2.09),
    "lpv1": (0.78, 0.46, 1.3),
    "lpv2": (0.79, 0.46, 1.5),
    "lpv3": (0.76, 0.45, 1.28),
    "lpv4": (0.75, 0.46, 2.09),
    "lpv5": (0.75, 0.45, 1.0),
}
# Preparation time, feedback time, mean residual reduction, mean residual
TABLE_3 = {
    "sqp": (13.7, 9.21, 1.30, 3.45),
    "lpv1": (17.6, 9.4, 1.54, 3.23),
    "lpv2": (17.6, 9.3, 1.64, 3.33),
    "lpv3": (17.6, 9.4, 1.67, 3.19),
    "lpv4": (17.6, 9.4, 1.30, 3.45),
}
# Solution time, preparation time, feedback time, cost, safe; on the real car
TABLE_4 = {
    "lpv": (20.54, 17.60, 2.93, 5.53, "no"),
    "sqp": (5.13, 2.17, 2.95, 4.37, "no"),
    "gp_lpv": (31.31, 25.83, 5.45, 6.88, "yes"),
    "gp_sqp": (23.72, 18.63, 5.07, 7.46, "yes"),
}
TIGHTENING = 0.02  # m by which the paper narrows the track for its nominal controllers
