"""Planners: each is a function from a `Problem` to a `Plan`, in a file of its own."""

# By reference, so that a planner's solver is imported only if it is used.
PLANNERS = {
    "static": "uavfl.strategy.planners.static:plan_static",
    "static-repeat": "uavfl.strategy.planners.static:plan_static_repeat",
    "static-inversion": "uavfl.strategy.planners.inversion:plan_inversion",
    "uav-circle": "uavfl.strategy.planners.circle:plan_circle",
    "uav-tour": "uavfl.strategy.planners.tour:plan_tour",
    "uav-sca": "uavfl.strategy.planners.sca:plan_sca",
    "uav-direct": "uavfl.strategy.planners.direct:plan_direct",
    "uav-joint": "uavfl.strategy.planners.joint:plan_joint",
}
