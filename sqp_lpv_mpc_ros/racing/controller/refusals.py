"""Why the controller may refuse to drive. These texts are released, in `Command.refusal`."""

MAX_FAILURES = 5  # ticks in a row without a solution, after which the car is stopped

NO_ESTIMATE = "there is no state estimate yet"
ABSURD_ESTIMATE = "the state estimate is not finite, or absurd"
CAR_LOST = "the estimator has lost the car"
OLD_ESTIMATE = "the state estimate is too old"
FUTURE_ESTIMATE = "the state estimate is from the future; synchronise the clocks"
OFF_TRACK = "the car is off the track"
FACING_BACKWARDS = "the car is facing backwards; turn it round"
SOLVER_FAILED = f"the solver failed {MAX_FAILURES} times in a row"  # any exception follows it
