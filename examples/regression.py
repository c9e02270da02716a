"""A linear regression over the air, which ends at its least-squares solution.

python examples/regression.py
"""

import torch

import uavfl

torch.manual_seed(0)
X = torch.randn(1200, 8)
Y = X @ torch.randn(8, 1) + 2 + 0.5 * torch.randn(1200, 1)

SETTINGS = {
    "data.name": lambda: ((X[:1000], Y[:1000]), (X[1000:], Y[1000:])),
    "train.model": lambda: torch.nn.Linear(8, 1),
    "train.loss": torch.nn.functional.mse_loss,
    "train.metrics": lambda outputs, targets: {"mae": (outputs - targets).abs().mean()},
    # With one step a round on all of a device's 50 examples, the rounds are those of gradient descent.
    "train.steps": 1,
    "train.lr": 0.3,
    "strategy": "uav-tour",
    "engine": "inline",
    "rounds": 30,
}

if __name__ == "__main__":
    result = uavfl.run(settings=SETTINGS)
    model = torch.load(result.folder / "model.pt")
    learnt = torch.cat([model["weight"][0], model["bias"]])
    best = torch.linalg.lstsq(torch.cat([X, torch.ones(1200, 1)], dim=1)[:1000], Y[:1000]).solution[:, 0]
    print(f"Test MAE {result.final['mae']:.3f}. Weights off by {(learnt - best).abs().max():.0e} at most.")
