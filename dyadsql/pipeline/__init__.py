"""Takes a program through every stage: bind it to its data, normalise, load, reason, optimise, plan and run."""
