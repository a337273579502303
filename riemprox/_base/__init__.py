"""What every part stands on: errors, array types, options, components, files and the registry."""

from .deferred import import_pymanopt, without_collecting

with without_collecting():
    import_pymanopt()
