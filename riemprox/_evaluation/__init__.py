"""Evaluates a problem during a run: its points, its derivatives, and requests for proximal steps."""
