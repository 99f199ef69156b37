#!/usr/bin/env bash
# Measures every figure in the docs, one campaign after the other, on an otherwise idle computer.
#
# Usage: scripts/figures.sh OUT DATA OLD [NAME ...]
#
# OUT gets NAME.txt for each campaign. DATA holds the public tracks and logs, and OLD is a checkout
# of release 0.1.0. Two hosts need root, and the peers need acados, l4acados and OSQP.
set -u
if [ $# -lt 3 ]; then
    sed -n 's/^# \{0,1\}//; 2,7p' "$0" >&2
    exit 2
fi
mkdir -p "$1" && out=$(realpath "$1") && data=$(realpath -e "$2") && old=$(realpath -e "$3") || exit 2
shift 3
chosen=" $* " failed=
cd "$(dirname "$0")/.." || exit 2
export PATH="$PWD/.venv/bin:$PATH" ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST

measure() {
    local name=$1 start=$SECONDS
    shift
    [[ $chosen == "  " || $chosen == *" $name "* ]] || return 0
    "$@" >"$out/$name.txt" 2>"$out/$name.log" || failed="$failed $name"
    echo "$name: $((SECONDS - start)) s"
}

tracks=$data/tracks
freiburg=$tracks/crs/FREIBURG_FULL_TRACK.yaml
oschersleben=$tracks/f1tenth/Oschersleben_centerline.csv
dart=$data/logs/dart_mpcc_laps_100hz.csv

foreign() {
    local adapt algorithm
    for adapt in false true; do
        python scripts/foreign_race.py tenth_oval "mpcc.adapt=$adapt" --laps 3 "$@" &&
            python scripts/foreign_race.py "$oschersleben" "mpcc.adapt=$adapt" "$@" || return
    done
    [ $# = 0 ] || return 0
    python scripts/foreign_race.py tenth_oval --stops 12
    for algorithm in lpv gp_sqp gp_lpv "gp_lpv mpcc.adapt=true"; do
        python scripts/foreign_race.py tenth_oval mpcc.algorithm=$algorithm --laps 3
    done
}

dart_fit() {
    sqp-lpv-mpc identify "$dart" --car dart --set estimator.command_delay=0.1 -o "$out/dart.yaml" &&
        sqp-lpv-mpc train "$dart" --car "$out/dart.yaml" -o "$out/dart_gp.json"
}

two_cars() {
    echo "opponents: [{progress: 1.0, set: {mpcc.limits.vx_max: 1.8}}]" >"$out/two_cars.yaml"
    sqp-lpv-mpc race --traffic "$out/two_cars.yaml" --laps 20 --no-viewer --json
}

# In lock step. These give the same figures on a busy computer.
measure laps python scripts/lap_tables.py nominal adapting worn guard
measure raceline sqp-lpv-mpc raceline
measure mismatch python scripts/mismatch_table.py
measure unknown_cars python scripts/unknown_cars.py
measure obstacles python scripts/traffic_campaign.py obstacles
measure encounters python scripts/traffic_campaign.py encounters
measure three_cars python scripts/traffic_campaign.py race
measure drivers python scripts/driver_campaign.py
measure careful python scripts/driver_campaign.py --drivers careful --runs 3
measure stops python scripts/stop_campaign.py --seed 1 --tracks demo figure_eight "$freiburg"
measure fairness sqp-lpv-mpc reproduce fairness --out "$out/paper"
measure foreign foreign
measure survey python scripts/survey_check.py
measure scales python scripts/scales.py 300 10 "$freiburg" \
    "$tracks/forzaeth/hangar_global_waypoints.json" "$tracks/orca/track.json" demo figure_eight \
    --no-optimum
measure qp_failures python scripts/qp_failures.py
measure estimator pytest -qs test/racing/estimator/test_accuracy.py -k in_full
measure measured_logs pytest -qs test/analysis/logs/test_estimation.py
measure dart_adapting pytest -qs test/racing/estimator/test_calibration.py -k dart
measure dart_fit dart_fit
measure identify python scripts/identify_coverage.py 1000 20

# Against the clock.
measure tune sqp-lpv-mpc tune --seed 3000 --out "$out/tuning" --json \
    --set mpcc.weights.contouring=100 --set mpcc.weights.progress=1 --set mpcc.weights.slide=30 \
    --set mpcc.weights.steer_rate=3 --set mpcc.weights.torque_rate=1
measure sweep python scripts/sweep_check.py --hosts
measure longer_sweep python scripts/sweep_check.py --laps 4
measure crowd python scripts/sweep_check.py --crowd 100
measure paper sqp-lpv-mpc reproduce --workers 1 --out "$out/paper"
measure bench sqp-lpv-mpc bench --laps 2
measure growth sqp-lpv-mpc bench --growth --laps 1
measure problems sqp-lpv-mpc bench --problems
measure qp_solvers python scripts/qp_solvers.py
measure traffic_cost python scripts/traffic_campaign.py cost

# In the graph.
measure startup python scripts/graph_timing.py startup
measure latency python scripts/graph_timing.py latency
measure rate python scripts/graph_timing.py rate
measure two_cars two_cars
measure two_hosts python scripts/two_hosts.py
measure foreign_graph foreign --real-time
measure reactions python scripts/reaction_times.py
measure graph_cost python scripts/graph_trials.py cost loads --against "$old"
measure graph_load python scripts/graph_trials.py busy pauses --against "$old"
measure soak python scripts/soak.py

[ -z "$failed" ] || { echo "These reported a failure:$failed" >&2 && exit 1; }
