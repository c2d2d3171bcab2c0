"""Where a report came from, and a block in which to sign it."""

from collections.abc import Iterator, Sequence

from ruinlab.model import Result, Scenario
from ruinlab.render.document import Block, Heading, Signatures, Table
from ruinlab.render.rerunning import versions

_ROLES = ("Prepared by", "Reviewed by", "Approved by")


def provenance(result: Result, scenarios: Sequence[Scenario], author: str = "") -> Iterator[Block]:
    authors = dict.fromkeys(filter(None, (author, *(scenario.author for scenario in scenarios))))
    seeds = dict.fromkeys(str(each.settings.seed) for each in scenarios if each.settings.seed is not None)
    seed = str(result.info["seed"]) if result.info.get("seed") is not None else ", ".join(seeds)
    facts = {
        "Date": result.created,
        "Author": ", ".join(authors) or "not given",
        "Seed": seed or "none, since the results need no random numbers",
        "Versions": ", ".join(f"{name} {version}" for name, version in versions().items()),
    }
    yield Heading("Provenance")
    yield Table(("Item", "Record"), list(facts.items()), words=("Item", "Record"))
    if result.inputs:
        rows = [(each.name, each.sha256) for each in result.inputs]
        yield Table(("Input", "SHA-256"), rows, words=("Input", "SHA-256"), caption="The files as they were read.")
    yield from (Heading("Sign-off"), Signatures(_ROLES))
