"""Runs a method. `solve.py` checks the arguments, `call.py` makes the runs, and `loop.py` drives each one."""
