"""A character model that learns to spell digits over the air: python examples/characters.py"""

import torch
from torch import nn

import uavfl

WORDS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
LETTERS = sorted(set(" ".join(WORDS)))


def text():
    """Rows of 24 characters from random digits in words. Each character's target is the next one."""
    words = " ".join(WORDS[digit] for digit in torch.randint(10, (7000,)))
    rows = torch.tensor([LETTERS.index(letter) for letter in words[:30_000]]).view(-1, 25)
    return [(part[:, :-1], part[:, 1:]) for part in (rows[:1000], rows[1000:])]


class Speller(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed, self.gru = nn.Embedding(len(LETTERS), 16), nn.GRU(16, 32, batch_first=True)
        self.out = nn.Linear(32, len(LETTERS))

    def forward(self, tokens):
        return self.out(self.gru(self.embed(tokens))[0])


SETTINGS = {
    **{"data.name": text, "train.model": Speller, "train.optimiser": torch.optim.Adam, "train.lr": 0.02},
    "train.loss": lambda logits, targets: nn.functional.cross_entropy(logits.mT, targets),
    "train.metrics": lambda logits, targets: {"accuracy": (logits.argmax(-1) == targets).float().mean()},
    **{"strategy": "uav-tour", "devices.count": 5, "rounds": 10, "engine": "inline"},
}

if __name__ == "__main__":
    final = uavfl.run(settings=SETTINGS).final
    print(f"{final['loss']:.2f} nats a character, and {final['accuracy']:.0%} guessed right.")
