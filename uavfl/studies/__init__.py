"""Many runs: their grid, their folder, tuning, and the paper's study."""
