"""The Setup paragraph: each topic's sentences put together, with whom each is true of."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

from uavfl.reporting import latex
from uavfl.reporting.facts import Facts
from uavfl.reporting.records import Record
from uavfl.reporting.sentences import TOPICS, Topic
from uavfl.reporting.words import counted, listed, printable, setting_text

MAX_VALUES = 12
VALUE = re.compile(r"\{([\w.-]+)(?::([\w ]+))?\}")
CITATION = re.compile(r"\[@([\w,]+)\]")


class Citation(NamedTuple):
    """Entries of references.bib."""

    keys: list[str]


@dataclass(frozen=True)
class Paragraph:
    """Text and citations, kept apart so that no name of a user's is ever taken for markup."""

    parts: list[str | Citation]

    @property
    def text(self) -> str:
        """As plain text."""
        return "".join(p if isinstance(p, str) else f"[{', '.join(p.keys)}]" for p in self.parts).strip()

    @property
    def tex(self) -> str:
        """As LaTeX."""
        parts = (latex.text(p) if isinstance(p, str) else f"\\cite{{{','.join(p.keys)}}}" for p in self.parts)
        return textwrap.fill("".join(parts), 100, break_long_words=False, break_on_hyphens=False) + "\n"

    @property
    def bibtex(self) -> str:
        """The entries that it cites."""
        keys = {key for part in self.parts if isinstance(part, Citation) for key in part.keys}
        entries = (resources.files("uavfl.reporting") / "references.bib").read_text("ascii").split("\n\n")
        return "\n".join(f"{e.strip()}\n" for e in entries if re.split("[{,]", e)[1] in keys)


def setup(record: Record) -> Paragraph:
    """Return the paragraph."""
    every = [Facts(group, record) for group in record.groups]
    parts = [part for topic in (*TOPICS, _the_rest) for part in _sentences(topic, every)]
    return Paragraph([*parts, *(f"{sentence}. " for sentence in _design(record))])


def _the_rest(run: Facts) -> str:
    pairs = ", ".join(f"{key} = {{{key}}}" for key in run.unread)
    return pairs and f"the other settings are {pairs}"


def _sentences(topic: Topic, every: list[Facts]) -> Iterator[str | Citation]:
    """Yield a sentence for each set of groups that differ in nothing that it says, but for swept values."""
    wordings = {run: wording for run in every if (wording := topic(run)) is not None}
    alike: dict[tuple[object, ...], list[Facts]] = {}
    for run, wording in wordings.items():
        fixed = (run[key] for key, _ in VALUE.findall(wording) if key not in run.record.sweep)
        alike.setdefault((run.group.strategy, wording, *fixed), []).append(run)
    # A strategy may have run at only some points, so strategies are merged once their values are in.
    filled: dict[tuple[str, ...], list[Facts]] = {}
    for runs in alike.values():
        pieces = CITATION.split(wordings[runs[0]])
        filled.setdefault(tuple(_with_values(piece, runs) for piece in pieces), []).extend(runs)
    for (first, *others), runs in filled.items():
        if first or others:
            scope = _scope(runs, list(wordings))
            yield f"{scope[0].upper()}{scope[1:]}, {first}" if scope else first[:1].upper() + first[1:]
            yield from (text if index % 2 else Citation(text.split(",")) for index, text in enumerate(others))
            yield ". "


def _with_values(wording: str, runs: list[Facts]) -> str:
    def value(match: re.Match[str]) -> str:
        key, noun = match.groups()
        own = [run[key] if isinstance(run[key], tuple) else (run[key],) for run in runs]
        values = list(dict.fromkeys(one for several in own for one in several))
        text = _seeds(values) if key == "seed" else _either(values)
        return f"{text} {counted(1 if values == [1] else 2, noun)[2:]}" if noun else text

    return VALUE.sub(value, wording)


def _scope(runs: list[Facts], among: list[Facts]) -> str:
    """Return the words that pick these groups from among those, such as "for static with seed = 1"."""
    if len(runs) == len(among):
        return ""
    places = {run: {"": run.group.strategy, **dict(run.group.point)} for run in among}
    runs = sorted(runs, key=lambda run: run.record.strategies.index(run.group.strategy))
    taken = {key: dict.fromkeys(places[run][key] for run in runs) for key in places[runs[0]]}

    def is_exact(keys: list[str]) -> bool:
        return sum(all(place[key] in taken[key] for key in keys) for place in places.values()) == len(runs)

    if not is_exact(needed := list(taken)):
        key = next(key for key in taken if len(taken[key]) > 1)
        parts = ([run for run in runs if places[run][key] == value] for value in taken[key])
        return ", and ".join(_scope(part, among) for part in parts)
    for key in taken:
        needed = fewer if is_exact(fewer := [other for other in needed if other != key]) else needed
    whom = f"for {listed(map(printable, taken['']), 'and')} " if "" in needed else ""
    where = " and ".join(f"{key} = {_either(list(taken[key]))}" for key in needed if key)
    return f"{whom}with {where}" if where else whom.strip()


def _design(record: Record) -> Iterator[str]:
    if swept := [_over(key, values) for key, values in record.sweep.items() if len(values) > 1]:
        yield f"The study sweeps {'; '.join(swept)}"
    if record.awaits_tuning:
        yield "Tuning is not finished, so the values of the tuned settings are stand-ins"
    if record.candidates:
        tried = {key: [one.tuned[key] for one in record.candidates] for key in record.candidates[0].tuned}
        tuned = "; ".join(_over(key, values) for key, values in tried.items())
        yield f"Each strategy is tuned on held-out training data, with seeds of its own: {tuned}"


def _either(values: list[Any]) -> str:
    return f"one of {len(values):,} values" if len(values) > MAX_VALUES else listed(map(_spelt, values), "or")


def _over(key: str, values: list[Any]) -> str:
    texts = list(dict.fromkeys(map(_spelt, values)))
    is_long = len(texts) > MAX_VALUES
    return f"{key} over {counted(len(texts), 'value') if is_long else listed(texts, 'and')}"


def _seeds(seeds: list[int]) -> str:
    first, last = min(seeds), max(seeds)
    return (
        f"{first} to {last}" if last - first + 1 == len(seeds) > 2 else listed(map(str, sorted(seeds)), "and")
    )


def _spelt(value: Any) -> str:
    if type(value) not in (int, float):
        return setting_text(value)
    text = f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 and value == round(value) else setting_text(value)
    return "−" + text[1:] if value < 0 else text
