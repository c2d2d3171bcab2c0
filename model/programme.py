"""A programme of treaties: at most one quota share, then a tower of layers, then at most one stop loss."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

from ruinlab.model import checks
from ruinlab.model.calendar import ROUNDING
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.printing import amount
from ruinlab.model.reinsurance import Reinsurance
from ruinlab.model.timeline import YearlyCover
from ruinlab.model.treaties import KINDS, Layer, QuotaShare, StopLoss

MOST_TREATIES = 20
Treaties: TypeAlias = tuple[Reinsurance, ...]


def as_reinsurance(given: Any) -> Reinsurance | Treaties | None:
    """The checked value of a model's key: None, one treaty, or a tuple of several."""
    if given is None or isinstance(given, Reinsurance):
        return given
    if not isinstance(given, list | tuple):
        return checks.build(Reinsurance, "the table", given)
    checks.not_too_many("the list of treaties", given, MOST_TREATIES)
    treaties = []
    for number, table in enumerate(given, 1):
        with checks.within(_label(number, table.get("name") if isinstance(table, Mapping) else None)):
            treaties.append(table if isinstance(table, Reinsurance) else checks.build(Reinsurance, "the table", table))
    _check_order(treaties)
    _check_tower(treaties)
    for name, count in Counter(treaty.name for treaty in treaties if treaty.name).items():
        if count > 1:
            raise InputError(f"{count} treaties are named {checks.shown(name)}; give each its own name")
    return tuple(treaties) if len(treaties) > 1 else next(iter(treaties), None)


def treaty_label(treaties: Sequence[Reinsurance], place: int) -> str:
    """How messages name one of a list: by its number from 1, and by any name."""
    return _label(place + 1, treaties[place].name)


def _label(number: int, name: Any) -> str:
    return f"treaty {number}" + (f" ({checks.shown(name)})" if name else "")


def _check_order(treaties: list[Reinsurance]) -> None:
    ranks = [list(KINDS).index(treaty.kind) for treaty in treaties]
    for place, (before, after) in enumerate(pairwise(treaties)):
        first, second = treaty_label(treaties, place), treaty_label(treaties, place + 1)
        if ranks[place + 1] < ranks[place]:
            raise InputError(
                f"{second}, of kind {after.kind}, comes after {first}, of kind {before.kind}; treaties act in the "
                f"order {', '.join(KINDS)}, so list them in that order"
            )
        if before.kind == after.kind and not isinstance(after.cover, Layer):
            raise InputError(f"{first} and {second} are both of kind {after.kind}, and there may be only one")


def _check_tower(treaties: list[Reinsurance]) -> None:
    places = [place for place, treaty in enumerate(treaties) if isinstance(treaty.cover, Layer)]
    for lower, upper in pairwise(sorted(places, key=lambda place: treaties[place].retention)):
        top, start = treaties[lower].cover.top, treaties[upper].retention
        if top > start * (1 + ROUNDING):
            reach = "has no limit" if math.isinf(top) else f"reaches {amount(top)}"
            raise InputError(
                f"the layers overlap: {treaty_label(treaties, lower)} {reach}, and {treaty_label(treaties, upper)} "
                f"starts at {amount(start)}. Each attaches to the same claim, so change a limit or a retention"
            )


@dataclass(frozen=True)
class Cession:
    """What a programme does to one law of claims, at a volume of 1.

    `kept` is `share` of a claim, less its parts in the `ceded` intervals. The yearly covers act on that. Each treaty
    has a price for each claim expected, and one for a unit of time.
    """

    kept: Law
    share: float
    ceded: tuple[tuple[float, float], ...]
    yearly_layers: tuple[YearlyCover, ...]
    stop_loss: YearlyCover | None
    prices_a_claim: tuple[float, ...]
    premiums: tuple[float, ...]

    def prices(self, claim_rate: float, volume: float = 1.0) -> list[float]:
        """Of each treaty, for a unit of time. The claim rate includes the volume."""
        pairs = zip(self.prices_a_claim, self.premiums, strict=True)
        return [claim_rate * a_claim + volume * premium for a_claim, premium in pairs]


def cede(claims: Law, treaties: Treaties) -> Cession:
    share, prices = 1.0, []
    for treaty in treaties:
        prices.append(0.0 if treaty.loading is None else treaty.price(claims))
        if isinstance(treaty.cover, QuotaShare):
            share, claims = treaty.retention, treaty.retained(claims)
    layers = sorted((each for each in treaties if isinstance(each.cover, Layer)), key=lambda each: each.retention)
    plain = _joined([Layer(each.retention, each.cover.limit) for each in layers if not each.has_yearly_terms])
    # From the top down, so that each layer still meets the claims where it attaches.
    for layer in reversed(plain):
        claims = layer.retained(claims)
    return Cession(
        kept=claims,
        share=share,
        ceded=tuple((layer.retention, layer.top) for layer in plain),
        yearly_layers=tuple(_yearly_layer(layer, plain) for layer in layers if layer.has_yearly_terms),
        stop_loss=next((stop_loss_of(treaty) for treaty in treaties if isinstance(treaty.cover, StopLoss)), None),
        prices_a_claim=tuple(prices),
        premiums=tuple(treaty.premium or 0.0 for treaty in treaties),
    )


def stop_loss_of(treaty: Reinsurance) -> YearlyCover:
    return YearlyCover(0.0, math.inf, aggregate_deductible=treaty.retention, aggregate_limit=treaty.cover.limit)


def _joined(layers: list[Layer]) -> list[Layer]:
    """Layers that touch act as one."""
    joined: list[Layer] = []
    for layer in layers:
        if joined and layer.retention <= joined[-1].top * (1 + ROUNDING):
            joined[-1] = Layer(joined[-1].retention, joined[-1].limit + layer.limit)
        else:
            joined.append(layer)
    return joined


def _yearly_layer(treaty: Reinsurance, plain: list[Layer]) -> YearlyCover:
    """On the scale of what the plain layers leave, where it attaches lower by the limits of those beneath it."""
    retention = treaty.retention - sum(layer.limit for layer in plain if layer.retention < treaty.retention)
    limit, deductible = treaty.cover.limit, treaty.aggregate_deductible or 0.0
    if treaty.reinstatements is None:
        return YearlyCover(retention, limit, deductible, treaty.aggregate_limit or math.inf)
    assert treaty.reinstatement_premium is not None and treaty.premium is not None
    reinstated, rate = treaty.reinstatements * limit, treaty.reinstatement_premium * treaty.premium / limit
    return YearlyCover(retention, limit, deductible, reinstated + limit, reinstated, rate)
