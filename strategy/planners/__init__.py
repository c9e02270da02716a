"""Planners: each is a function from a `Problem` to a `Plan`, in a file of its own."""

# By reference, so that a planner's solver is imported only if it is used.
PLANNERS = {
    "static": "strategy.planners.static:plan_static",
    "static-repeat": "strategy.planners.static:plan_static_repeat",
    "static-inversion": "strategy.planners.inversion:plan_inversion",
    "uav-circle": "strategy.planners.circle:plan_circle",
    "uav-tour": "strategy.planners.tour:plan_tour",
    "uav-sca": "strategy.planners.sca:plan_sca",
    "uav-direct": "strategy.planners.direct:plan_direct",
    "uav-joint": "strategy.planners.joint:plan_joint",
}
