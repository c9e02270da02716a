"""One run: its settings, its start-up, the round loop, the run folder, the engines and the ServerApp."""
