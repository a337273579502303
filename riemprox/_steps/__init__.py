"""What solvers build their steps from: points, proximal subproblems and the Newton system."""
