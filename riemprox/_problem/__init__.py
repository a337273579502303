"""What is solved, and what comes back: the problem, users' functions, the team and the result."""
