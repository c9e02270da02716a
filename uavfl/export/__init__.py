"""The formats in which a plan can be saved."""
