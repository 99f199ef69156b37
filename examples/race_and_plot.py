"""Race a worn car with GP-SQP, and plot its last lap."""

import matplotlib.pyplot as plt

import sqp_lpv_mpc_ros as racing

run = racing.simulate("gp_sqp", plant="chronos_worn", laps=2)
data = racing.run_arrays(run)
x, y, vx = (data[name][data["lap"] == 2] for name in ("x", "y", "vx"))
for border in run.controller.track.borders():
    plt.fill(*border.T, fill=False)
plt.colorbar(plt.scatter(x, y, c=vx), label="vx (m/s)")
plt.gca().set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
plt.savefig("lap.png")
print(f"lap 2 took {run.lap_times[1]:.2f} s; see lap.png")
