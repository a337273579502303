"""Penalties: the nonsmooth term `g`. Each family has a file.

A new penalty is a frozen dataclass that defines `value` and `prox`. `Penalty`, in `_base.py`, says what else it may
offer. If it has a weight `alpha`, derive it from `Weighted`; `L1`, in `_entrywise.py`, is a short example. Then

- list it in `__init__.pyi`, which makes it public,
- give it a name for configs in `riemprox/_builtin.py`, and
- call `riemprox.testing.check_penalty` on it in a test.

One from outside riemprox derives from `riemprox.Penalty`, and gets its name from the hook `riemprox_penalties`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
