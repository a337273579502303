"""Methods that step by samples: of the cost's rows, or of its subgradients. Released pickles look for them here."""

from .minibatch import Stochastic
from .subgradient import Subgradient

__all__ = ["Stochastic", "Subgradient"]
