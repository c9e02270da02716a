"""Many runs: their grid, their folder, and the paper's study."""
