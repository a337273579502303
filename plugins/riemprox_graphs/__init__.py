"""Pose graphs, rotation averaging and max-cut, with proofs that their answers are global.

Each minimizes a quadratic form over matrices whose blocks of rows are orthonormal.

    _poses        the models pose_graph and rotation_averaging, from _g2o or _arrays
    _graph        their measurements, as the sparse matrix B of the cost |BX|^2
    _cost         that cost for solvers, with its preconditioner
    _blocks       poses as blocks of X, and _rigid their retraction
    _chordal      the start
    _staircase    the solves at rising ranks
    _outliers     which edges are false
    _pose_bound   the lower bound, by way of _proof
    _max_cut      the model max_cut, whose bound is by _proof too, and whose cut by _rounding
    _systems      whether a graph's matrices can be factored
    _command      riemprox poses, with its _picture
"""

import riemprox as rp

__all__: list[str] = []


@rp.hookimpl
def riemprox_models() -> dict[str, str]:
    files = {"pose_graph": "_poses", "rotation_averaging": "_poses", "max_cut": "_max_cut"}
    return {name: f"{__name__}.{file}:{name}" for name, file in files.items()}


@rp.hookimpl
def riemprox_commands() -> dict[str, str]:
    return {"poses": f"{__name__}._command:poses"}
