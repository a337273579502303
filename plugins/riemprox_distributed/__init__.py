import riemprox as rp
@rp.hookimpl
def riemprox_solvers(): return {}
