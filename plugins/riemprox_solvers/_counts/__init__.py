"""For `Cardinality` and `L0`: `dca` finds a support, and `exchanges` proposes better ones within a `window`."""
