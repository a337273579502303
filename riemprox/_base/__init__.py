"""What every part stands on: errors, array types, options, components, files and the registry."""

from .deferred import import_pymanopt, run_imports

run_imports(import_pymanopt)
