"""What every part stands on: errors, array types, options, components, files and the registry."""

from .backends import import_pymanopt

import_pymanopt()
