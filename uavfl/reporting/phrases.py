"""How the Setup paragraph describes each built-in name. `sentences` explains the markup."""

from uavfl.client.settings import PLAIN
from uavfl.strategy.catalogue import ERROR_FREE

DATA_SETS = {
    "mnist-sample": "a sample of MNIST with 10,000 training and 2,000 test images",
    "mnist": "MNIST",
    "fashion-mnist": "Fashion-MNIST",
    "cifar10": "CIFAR-10",
}
MODELS = {
    "cnn": "a convolutional network with two convolutional and two fully connected layers",
    "mlp": "a multilayer perceptron with one hidden layer of 50 units",
    "resnet18": "a ResNet-18",
}
SPLITS = {
    "iid": "the training data are split at random into equal shares (IID)",
    "classes": "each device draws its examples from {data.classes-per-device:class} chosen at random",
    "dirichlet": "each class is split among the devices by a Dirichlet distribution with parameter "
    "{data.dirichlet-alpha}",
    "villages": "the devices of each cluster share classes that no other cluster has",
}
MAST = "a base station at the devices' barycentre, at a height of {flight.altitude-m} m,"
_CUT_OFF = ", and only devices within {radio.coverage-m} m of it on the ground transmit"
_QUANTISED = "quantised updates [@alistarh2017qsgd,wangni2018gradient] in turns, at the channel's capacity"
_IDEAL = " over an error-free link"
STRATEGIES = {
    "static": f"{MAST} listens for one slot a round, with optimal power control",
    "static-repeat": f"{MAST} listens in every slot, with optimal power control",
    "static-inversion": f"{MAST} listens for one slot a round, and devices use truncated channel inversion "
    "[@zhu2020broadband]",
    "static-cotaf": f"{MAST} listens for one slot a round, and devices use COTAF [@sery2021over]",
    "static-digital": f"{MAST} receives {_QUANTISED}",
    "uav-circle": f"a UAV flies a circle{_CUT_OFF}",
    "uav-tour": f"a UAV flies a tour of groups of devices{_CUT_OFF}",
    "uav-sca": f"a UAV's trajectory is planned by successive convex approximation [@zhong2022uav]{_CUT_OFF}",
    "uav-direct": f"a UAV's trajectory is optimised on the exact aggregation error{_CUT_OFF}",
    "uav-joint": "a UAV's trajectory and the devices' transmit powers are optimised jointly",
    "uav-segments": "a UAV's trajectory and the selection of devices are optimised jointly [@zhong2026uav]",
    "uav-stream": "a UAV's trajectory and the devices' transmit powers are optimised jointly, and each "
    "round delivers one part of the flight's sum",
    "uav-digital": f"a UAV on an optimised trajectory receives {_QUANTISED}",
    ERROR_FREE: "the server receives the exact weighted mean of what the devices send",
    "fedavg": f"FedAvg [@mcmahan2017communication] runs{_IDEAL}",
    "fedavgm": f"FedAvgM [@hsu2019measuring] runs{_IDEAL}, with a server momentum of "
    "{baseline.server-momentum}",
    **{
        name.lower(): f"{name} [@reddi2021adaptive] runs{_IDEAL}, with a server learning rate of "
        "{baseline.server-lr}"
        for name in ("FedAdam", "FedYogi", "FedAdagrad")
    },
    "fedprox": f"FedProx [@li2020federated] runs{_IDEAL}, with μ = {{baseline.proximal-mu}}",
    "fedmedian": f"the server takes the coordinate-wise median [@yin2018byzantine]{_IDEAL}",
    "fedtrimmedavg": f"the server takes the trimmed mean [@yin2018byzantine]{_IDEAL}",
    "krum": f"Krum [@blanchard2017machine] runs{_IDEAL}",
}
SCHEMES = {
    PLAIN: "",
    "sign-vote": "devices send the signs of their updates for a majority vote [@zhu2021one]",
    "random-k": "devices send randomly chosen entries of their updates, with error feedback "
    "[@stich2018sparsified]",
    "top-k": "devices send a random projection of the largest entries of their updates, with error feedback "
    "[@amiri2020machine]",
    "median-of-groups": "random groups of devices send in slots of their own, and the server takes the "
    "coordinate-wise median of the groups' means",
}
ATTACKS = {
    "sign-flip": "flip the sign of their updates",
    "label-flip": "train on flipped labels",
    "noise": "send Gaussian noise in place of their updates",
}
FADING = {
    "none": "no small-scale fading",
    "rayleigh": "Rayleigh fading",
    "rician": "Rician fading with a linear K-factor of {radio.rician-k}",
}
