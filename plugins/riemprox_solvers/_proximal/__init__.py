"""Proximal gradient methods, as their papers state them."""
