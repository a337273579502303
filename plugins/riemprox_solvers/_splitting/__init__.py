"""Splitting methods. Released pickles look for their classes here."""

from .admm import ADMM, RADMM, SADMM, SOC

__all__ = ["ADMM", "RADMM", "SADMM", "SOC"]
