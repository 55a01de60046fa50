"""The ways to run a recursion to its fixpoint. The plan says which one a recursion takes."""
