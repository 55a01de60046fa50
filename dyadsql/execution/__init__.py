"""Runs a plan: step by step, in loops where it must, and then checks what came of it."""
