"""Someone else's Flower app, on the air. Nothing here needs torch."""
