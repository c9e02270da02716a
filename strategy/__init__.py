"""The planners, the schemes, and the Flower Strategy that is the UAV."""
