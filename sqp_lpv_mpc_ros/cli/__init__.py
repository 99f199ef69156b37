"""The `sqp-lpv-mpc` command: one file for each subcommand."""
