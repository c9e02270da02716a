"""Real places: rasters of heights, the outlines of buildings, and files of gains."""
