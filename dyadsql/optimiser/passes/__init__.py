"""The passes. Each file opens with what its pass does, its condition, and an example that a test runs."""
