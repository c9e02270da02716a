"""The planners, and the Flower Strategy that flies a plan and aggregates."""
