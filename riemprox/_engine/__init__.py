"""How a problem is solved: the contracts of a method's parts, one run, the measure and the loop."""
