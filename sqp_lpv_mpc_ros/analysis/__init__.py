"""Work on recorded runs: logs, replay, reports, identification and the race line."""
