"""What every part stands on: errors, array types, options, components, files and the registry."""

from .deferred import import_pymanopt, quickly

quickly(import_pymanopt)
