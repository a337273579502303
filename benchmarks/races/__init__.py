"""What `features.py` times. A peer that needs the `bench` extra is imported when its race is made."""

from . import commands, estimators, models, own_problems, readers, smooth, sparse_pca


def every_group(folder=None):
    """`folder` has the expression sets."""
    others = smooth, own_problems, models, estimators, readers, commands
    return [*sparse_pca.groups(folder), *(group for module in others for group in module.GROUPS)]
