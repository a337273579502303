"""Splitting methods. Released pickles look for their classes here."""

from .admm import ADMM, RADMM, SADMM, SOC
from .cyclic_proximal import CyclicProximal

__all__ = ["ADMM", "RADMM", "SADMM", "SOC", "CyclicProximal"]
