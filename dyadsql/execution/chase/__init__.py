"""Runs that need the chase itself: a universal model, and bounds on a chase that may not end."""
