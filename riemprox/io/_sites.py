"""Under MPI, each rank reads a file of its own, and all must have the same features."""

import os

from riemprox import InputError, Team


def own_file(sites: Team, path: str | os.PathLike[str]) -> str:
    """The path with this rank's number in place of `{rank}`."""
    if sites.comm is None:
        return str(path)
    if "{rank}" not in str(path) and sites.size > 1 and os.environ.get("RIEMPROX_LOCAL_FILES") != "1":
        raise InputError(
            f"{path} has no {{rank}} in it, so every rank may read the same samples. "
            "If it is a different file on each machine, set RIEMPROX_LOCAL_FILES=1."
        )
    return str(path).replace("{rank}", str(sites.rank))


def require_same_features(sites: Team, names: list[str]) -> None:
    if sites.comm is None:
        return
    first, *others = sites.share(names)
    for rank, theirs in enumerate(others, 1):
        if len(theirs) != len(first):
            raise InputError(f"The data on rank {rank} has {len(theirs)} features, but rank 0 has {len(first)}.")
        if theirs != first:
            j = next(j for j in range(len(first)) if theirs[j] != first[j])
            how = "are in another order" if sorted(theirs) == sorted(first) else "have other names"
            raise InputError(f"The features on rank {rank} {how}: feature {j + 1} is {theirs[j]!r}, not {first[j]!r}.")
