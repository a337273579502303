"""numba loops over plain arrays. They are imported only once a run has chosen to use them."""
