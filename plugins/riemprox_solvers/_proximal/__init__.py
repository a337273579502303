"""Proximal gradient methods, and `newton_cg`, which corrects their steps."""
