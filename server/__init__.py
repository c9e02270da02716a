"""One experiment: its settings, the round loop, evaluation, the run folder and the engines."""
