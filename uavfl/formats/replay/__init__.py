"""Reading a mission file back and flying it by an autopilot's rules. Nothing here is shared with the writer.

Places are complex: metres east, and j times metres north. Only level flight is followed, from the first
waypoint to the last, with no wind and no error in tracking.
"""
