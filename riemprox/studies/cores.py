"""How much of the machine this process may use."""

import os

#: The variables by which users limit the threads of numerical libraries.
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OMP_THREAD_LIMIT",
    "OPENBLAS_NUM_THREADS",
    "GOTO_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def usable_cores() -> int:
    """Those that the CPU affinity and a container's quota leave."""
    import joblib

    return joblib.cpu_count()


def threads_for_each(jobs: int) -> int:
    """A worker's share of the cores, and no more than any limit that is set here, by a variable or by threadpoolctl."""
    from threadpoolctl import threadpool_info

    limits = [max(usable_cores() // jobs, 1)]
    # A library that was built without threads, as SCS's BLAS is, says nothing of a limit.
    threaded = [each for each in threadpool_info() if each.get("threading_layer") not in ("disabled", "sequential")]
    limits += [library["num_threads"] for library in threaded]
    for name in THREAD_VARIABLES:
        outermost = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP takes one for each level
        if outermost.isdecimal():
            limits.append(int(outermost))
    return min(limit for limit in limits if limit)


def limit_threads(threads: int) -> None:
    """For the rest of this process. The variables reach the libraries that are loaded later."""
    from threadpoolctl import threadpool_limits

    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    threadpool_limits(threads)
