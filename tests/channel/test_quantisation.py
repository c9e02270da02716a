"""Messages are really encoded here, in whole numbers, and decoded again."""

from math import comb

import numpy as np
import pytest

from uavfl.channel.quantisation import Quantiser, gaussian_variance

RNG = np.random.default_rng(0)
UPDATES = {
    "gaussian": RNG.normal(size=301),
    "heavy tails": RNG.standard_t(1.5, 300),
    "mostly zeros": RNG.normal(size=300) * (RNG.random(300) < 0.1),
    "ties": RNG.choice([-1.0, 1.0], 300),
    "two entries": np.array([1.0, -1.0]),
}


def encode(step, levels):
    """Return a message as one number, and how many numbers its digits could have made."""
    digits, members, bit = [(int(np.float32(step).view(np.uint32)), 2**32)], list(map(int, levels)), 0
    while members:
        places = [place for place, level in enumerate(members) if abs(level) >= 2**bit]
        rank = sum(comb(place, index) for index, place in enumerate(places, start=1))
        digits += [(len(places), len(members) + 1), (rank, comb(len(members), len(places)))]
        members = [members[place] for place in places]
        digits += [(abs(level) >> (bit - 1) & 1 if bit else int(level < 0), 2) for level in members]
        bit += 1
    number, span = 0, 1
    for digit, base in digits:
        number, span = number + digit * span, span * base
    return number, span


def decode(number, entries):
    def take(base):
        nonlocal number
        number, digit = divmod(number, base)
        return digit

    step = float(np.uint32(take(2**32)).view(np.float32))
    signs, levels, members, bit = np.zeros(entries), np.zeros(entries), list(range(entries)), 0
    while members:
        count = take(len(members) + 1)
        rank, chosen = take(comb(len(members), count)), []
        for place in reversed(range(len(members))):
            if count and comb(place, count) <= rank:
                rank, count, chosen = rank - comb(place, count), count - 1, [members[place], *chosen]
        for member in (members := chosen):
            if bit:
                levels[member] += (1 + take(2)) * 2 ** (bit - 1)
            else:
                signs[member], levels[member] = 1 - 2 * take(2), 1
        bit += 1
    return step * signs * levels


@pytest.mark.parametrize("name", UPDATES)
@pytest.mark.parametrize("bits", [70, 100.5, 300, 1000, 4000])
def test_a_message_fits_its_bits_and_decodes_to_what_the_server_adds(name, bits):
    values, rng = UPDATES[name].astype(np.float32), np.random.default_rng(1)
    quantiser = Quantiser(values)
    step = quantiser.finest_step(bits)
    for _ in range(12):
        levels, _ = quantiser.draw(step, rng)
        number, span = encode(step, levels)
        assert (span - 1).bit_length() <= bits
    assert np.array_equal(decode(number, len(values)), step * levels)
    if name in ("gaussian", "heavy tails"):
        assert span.bit_length() > 0.99 * bits - 25


@pytest.mark.parametrize("name", ["gaussian", "heavy tails", "mostly zeros"])
@pytest.mark.parametrize("bits", [100, 400, 1000])
def test_every_entry_is_unbiased_and_the_variance_is_as_stated(name, bits):
    values, rng, count = UPDATES[name].astype(np.float32).astype(float), np.random.default_rng(2), 2000
    quantiser = Quantiser(values)
    step = quantiser.finest_step(bits)
    draws = [quantiser.draw(step, rng) for _ in range(count)]
    misses = step * np.array([levels for levels, _ in draws]) - values
    chances = np.abs(values) / step % 1
    scatter = np.sqrt(chances * (1 - chances) / count)
    assert (np.abs(misses.mean(axis=0)) <= step * (4.5 * scatter + 2 / count)).all()
    assert np.mean(misses**2) == pytest.approx(draws[0][1], rel=0.02)


def test_too_few_bits_or_a_constant_update_send_nothing():
    assert Quantiser(UPDATES["gaussian"]).finest_step(40) is None
    assert Quantiser(np.zeros(10)).finest_step(1000) is None
    assert np.isnan(gaussian_variance(np.array([40.0]), 1000)).all()


@pytest.mark.parametrize("rate", [4, 8, 16])
def test_the_code_is_within_an_eighth_of_a_bit_of_the_entropy(rate):
    """A fine step Δ leaves a variance of Δ²/6, and an entropy of log2(√(2πe)/Δ)."""
    at_entropy = 2 * np.pi * np.e / 6 * 4.0**-rate
    assert at_entropy < gaussian_variance(np.array([rate * 20_000]), 20_000)[0] < at_entropy * 4**0.125
