"""Running a controller on a plant: pacing, the log and checkpoints."""
