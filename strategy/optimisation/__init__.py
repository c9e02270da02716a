"""What the planners share: objectives, constraints, starting paths and descent."""
