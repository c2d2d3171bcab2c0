"""What the headings and labels of a table mean."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ruinlab.model.readers.numerals import is_estimate, is_number

_LONGEST = 200
_SETTING = re.compile(r"([^=,;:()]+)=[ $]*((?:[^ ,;()=$]|,(?=\d))+(?: ?%| ?× ?10[^ ,;()]+)?)")
_CALL = re.compile(r"((?:1 ?[-−] ?)?(?:[ψφϕσ]|psi|phi)[^()]*)\(([^()]+)\)(.*)", re.IGNORECASE)


class Heading(NamedTuple):
    """A column holds the `key` of each row, or else values of the method `name` at the settings in `labels`."""

    text: str
    key: str | None
    labels: dict[str, str]
    name: str


@dataclass(frozen=True)
class Axes:
    """What a table's keys, which are its axes and parameters, may be called.

    `names` gives the axis for each heading, in lower case, and `parameters` the parameter. A heading such as `part.key`
    is a parameter too, for each of the `parts`. A wide table that does not say has the axis `across` in its header and
    `down` in its first column. A column with a heading in `constant` must not vary.
    """

    names: Mapping[str, str]
    across: str
    down: str
    constant: tuple[str, ...] = ()
    parameters: Mapping[str, str] = field(default_factory=dict)
    parts: tuple[str, ...] = ()

    def is_axis(self, key: str | None) -> bool:
        return key in self.names.values()

    def named(self, text: str) -> str | None:
        """The key that a heading names, if any: `u`, `capital (EUR)` or `initial capital u`."""
        if "=" in text and _SETTING.search(text[:_LONGEST]) and not text.endswith((")", "]")):
            return None
        name = re.sub(r" *[(\[].*[)\]]$", "", plain_name(text[:1000])).strip("#$: ")
        if name in self.parameters:
            return self.parameters[name]
        if re.fullmatch(r"\w+\.\w[\w ]*", name) and name.partition(".")[0] in self.parts:
            return name.replace(" ", "_")
        first, _, last = name.rpartition(" ")
        if last in self.parameters and self.parameters.get(first.rstrip(",")) == self.parameters[last]:
            return self.parameters[last]
        return self.names.get(name) or (self.names.get(last) if self.names.get(first) == self.names.get(last) else None)

    def letters(self, texts: Iterable[str]) -> dict[str, str]:
        """An author's own letters for the axes that `texts` never name: those in ψ(z, n), or else x for u."""
        texts = [text for text in texts if len(text) <= _LONGEST and not is_number(text)]
        parts = [part for text in texts for part in (text, *re.split(r"[\\/|=]+", text))]
        parts += [word for text in texts for word in re.findall(r"(\w+) ?[=:]", text)]
        named = {self.named(part) for part in parts}
        named |= {key for text in texts for key in self.heading(text).labels}
        calls = [re.split("[,;]", call[2]) for text in texts if (call := _CALL.fullmatch(text.strip("$ ")))]
        found: dict[str, str] = {}
        for arguments in [*calls, ["x"], ["x0"]]:
            for axis, letter in zip((self.across, self.down), map(plain_name, arguments), strict=False):
                used = any(plain_name(part).rpartition(" ")[2] == letter for part in parts)
                if used and re.fullmatch(r"[^\W\d]0?", letter) and not self.named(letter) and axis not in named:
                    found[letter] = axis
                    named.add(axis)
        return found

    def knowing(self, letters: Mapping[str, str]) -> "Axes":
        return replace(self, names={**self.names, **letters})

    def other(self, axis: str | None) -> str:
        return self.down if axis == self.across else self.across

    def heading(self, text: str) -> Heading:
        if key := self.named(text):
            return Heading(text, key, {}, text)
        name, sign, number = text.partition("=")
        if sign and (key := self.named(name)) and is_number(number.strip("$ ")):
            return Heading(text, None, {key: number.strip("$ ")}, "")
        if len(text) > _LONGEST or not ("=" in text or "(" in text):
            return Heading(text, None, {}, text)
        labels: dict[str, str] = {}
        rest = text
        if (call := _CALL.fullmatch(text.strip("$ "))) and (labels := self._arguments(call[2])):
            rest = call[1] + call[3]

        def take(match: re.Match[str]) -> str:
            words = match[1].split()
            for start in range(len(words)):
                if (key := self.named(" ".join(words[start:]))) and is_number(match[2]):
                    labels[key] = match[2]
                    return " ".join(words[:start])
            return match[0]

        rest = re.sub(r"\([ ,;]*\)", "", _SETTING.sub(take, rest)).strip(" ,;:$")
        return Heading(text, None, labels, rest if labels else text)

    def _arguments(self, text: str) -> dict[str, str]:
        """The numbers in ψ(u, 1), ψ(10; t) or ψ(5), each with its axis."""
        given = [word.strip() for word in text.split(";" if ";" in text else ",")]
        order = [self.across, self.down]
        if len(given) > 2 or not all(is_number(word) or self.named(word.partition("=")[0]) in order for word in given):
            return {}
        if any(self.named(word.partition("=")[0]) == axis for word, axis in zip(given, order[::-1], strict=False)):
            order.reverse()
        numbers = (word.rpartition("=")[2].strip() for word in given)
        return {axis: number for axis, number in zip(order, numbers, strict=False) if is_number(number)}

    @property
    def wide_header(self) -> str:
        return f"{self.down}, {self.across}=0, {self.across}=10"


def is_value(text: str) -> bool:
    """Whether a cell holds a number, with or without its error, or a formula that was never calculated."""
    return is_estimate(text) or is_formula(text)


def is_formula(text: str) -> bool:
    return re.match(r"=[^=]", text) is not None


def plain_name(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())
