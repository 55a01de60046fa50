"""Rewrites a user's rules into fewer forms with the same answers, so that the reasoners have less to know."""
