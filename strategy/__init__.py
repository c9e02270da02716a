"""The planners, the uplinks, and the Flower Strategy that is the UAV."""
