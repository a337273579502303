"""The default: `auto` chooses a solver, and `hand_over` lets Newton steps take over from it."""
