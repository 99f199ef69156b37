# One tick of the controller: all that went in, and all that came out.
std_msgs/Header header  # stamp: the time that the tick worked with
string run  # as in ControllerSetup
uint64 tick  # counts from 0 without gaps

bool has_state
CarState state  # the estimate used
bool may_drive

CarCommand command
string algorithm
string status  # of the QP: solved, max_iterations or failed; idle when none was solved
uint32 qp_iterations
float64 cost  # over the whole horizon
float64 stage_cost  # of the first stage
float64[4] kkt  # residuals: stationarity, dynamics, constraints, complementarity
float64 progress  # m along the centre line, within one lap
float64 feedback_time  # s from state to command
float64 preparation_time  # s for learning and for building the next QP
float64 period  # s
uint32 missed_deadlines  # since the node started
float64 guard  # how far the guard moved the anchors to the iterate: 0 (not acting) to 1

uint32 gp_points
bool has_residual  # whether the next three fields hold a sample, each as vx, vy, yaw rate
float64[3] residual  # measured error of the nominal model over one period
float64[3] residual_mean  # what the residual model predicted before it saw the sample
float64[3] residual_std  # and its standard deviation, noise included
