"""The compiled path. numba is imported only once a run has chosen to use it."""
