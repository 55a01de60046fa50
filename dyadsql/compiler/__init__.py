"""Takes a program and its sources through the stages, from binding to a plan."""
