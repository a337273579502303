"""The version, for the parts that may not import the package itself."""

__version__ = "0.4.0"
