"""A random sweep over all laws, features and quantities, for a value outside its stated error or a silent minute.

Run: python benchmarks/sweep.py RESULTS.jsonl [--models 2000] [--seed 1] [--study simulate stress capital rare]

Each study draws that many models, and by default all studies run. `--plans`, `--lines`, `--renewal` and `--given-ruin`
draw other kinds of model, numbered from 1, 2, 3 and 4 million on. Only `simulate` and `stress` draw those.
Each model adds a line to the file, and the same command resumes. `--only 17 40` runs those models again and prints
their tables; a model's last line counts. The exit status is 1 if any model failed. It needs Linux or macOS.
"""

import argparse
import hashlib
import json
import logging
import re
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import sweep_capital
import sweep_rare
import sweep_stress
from sweep_checks import LONGEST, Examination, Findings
from sweep_models import FIRST_GIVEN_RUIN, FIRST_PLANNED, FIRST_RENEWAL, FIRST_WITH_LINES, draw

import ruinlab as rl
from ruinlab import analytic, model, sim, studies
from ruinlab.model.shocks import Shock

# One model in so many gives `exact` all the time that it wants, as a user does.
IN_FULL = 20
# In seconds by the clock, for a hang that uses no CPU time.
_DEADLOCK = 3600

Record = dict[str, Any]
# Beside "simulate", which is `examine` here. Each takes a seed, a model's number and `show`, and returns Findings.
STUDIES = {"stress": sweep_stress.examine, "capital": sweep_capital.examine, "rare": sweep_rare.examine}


def examine(seed: int, number: int, *, show: bool = False, planted: float = 0.0) -> Record:
    began, case = time.process_time(), draw(seed, number)
    if show:
        print(f"\nModel {number}: {case.model!r}\n{case.grid}, estimator {case.estimator}")
    simulate = rl.simulate

    def with_more_claims(model: rl.RiskModel, **options: Any) -> rl.Result:
        return simulate(Shock("fault", {}, {}, {"claim_rate": 1 + planted}).apply(model), **options)

    with patch.object(rl, "simulate", with_more_claims) if planted else nullcontext():
        found = Examination(case, seed * 10**9 + number, in_full=number % IN_FULL == 0, show=show).run()
    return {"tags": case.tags, "cpu": round(time.process_time() - began, 2), **asdict(found)}


def _in_worker(study: str, seed: int, number: int, show: bool, planted: float) -> Record:
    logging.getLogger("ruinlab").addHandler(logging.NullHandler())
    signal.alarm(_DEADLOCK)
    if study == "simulate":
        return examine(seed, number, show=show, planted=planted)
    began, found = time.process_time(), STUDIES[study](seed, number, show=show)
    return {"tags": [], "cpu": round(time.process_time() - began, 2), **asdict(found)}


def watched(study: str, seed: int, numbers: Iterable[int], show: bool, planted: float) -> Iterator[Record]:
    """Models run in a worker process, so that a hang or a crash costs one model and not the sweep."""
    pool, code = ProcessPoolExecutor(1), _fingerprint()
    for number in numbers:
        try:
            record = pool.submit(_in_worker, study, seed, number, show, planted).result()
        except BrokenProcessPool:
            pool = ProcessPoolExecutor(1)
            lost = Findings(failures=[f"a crash, a silent minute, or no result in {LONGEST} s of CPU time"])
            record = {"tags": [], "cpu": LONGEST, **asdict(lost)}
        yield {"study": study, "seed": seed, "number": number, "code": code, "planted": planted, **record}
    pool.shutdown()


def _fingerprint() -> str:
    """Of the source that is being swept."""
    packages = model, sim, analytic, studies
    files = [file for package in packages for file in sorted(Path(package.__path__[0]).rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def summary(records: list[Record]) -> str:
    def listed(names: Iterable[str]) -> str:
        return ", ".join(f"{name} {count:,}" for name, count in Counter(names).most_common())

    def total(key: str) -> str:
        return f"{sum(record[key] for record in records):,.0f}"

    values = [(record["number"], *value) for record in records for value in record["values"] if value[1] != "certain"]
    failed = [record for record in records if record["failures"]]
    silence = max(record["silence"] for record in records)
    slowest = max(max(record["seconds"].values(), default=0) for record in records)
    lines = [
        f"{len(records):,} models in {total('cpu')} s of CPU time; {len(failed):,} failed.",
        f"{len(values):,} simulated values were set against exact, in {len({value[0] for value in values}):,} models; "
        f"{total('unwitnessed')} more had no analytic value. {total('pairs')} pairs of analytic values were compared.",
        f"The longest silence was {silence:.0f} s, and the slowest call {slowest:.0f} s.",
        f"\nModels by code: {listed(record['code'] for record in records)}",
        f"\nModels by law and feature: {listed(tag for record in records for tag in record['tags'])}",
        f"\nModels by analytic method: {listed(name for record in records for name in record['methods'])}",
        "\n| | values | covered | sharp values | covered | mean error, in se |",
        "| --- | ---: | ---: | ---: | ---: | ---: |",
    ]
    groups = {name: [v for v in values if v[at] == name] for at in (1, 2) for name in sorted({v[at] for v in values})}
    lines += [_coverage(name, group) for name, group in (groups | {"all": values}).items() if group]
    reasons = Counter(reason for record in records for reason in set(map(_reason, record["refusals"])))
    lines += ["\nModels with a refusal, by reason:", *(f"{n:6,} {reason}" for reason, n in reasons.most_common())]
    lines += [f"\nModel {record['number']} failed:\n" + "\n".join(record["failures"]) for record in failed]
    return "\n".join(lines)


def _coverage(name: str, values: list[tuple[Any, ...]]) -> str:
    """The values of one model share their paths, so standard errors are taken between models."""
    cells = [name, f"{len(values):,}", f"{np.mean([value[4] for value in values]):.1%}", "0", "", ""]
    if sharp := [value for value in values if value[3] is not None]:
        numbers, _, _, errors, held = map(np.array, zip(*sharp, strict=True))
        held_se, error_se = (np.linalg.norm(np.bincount(numbers, x - x.mean())) / x.size for x in (held, errors))
        cells[3:] = f"{len(sharp):,}", f"{held.mean():.1%} ± {held_se:.1%}", f"{errors.mean():+.2f} ± {error_se:.2f}"
    return f"| {' | '.join(cells)} |"


def _reason(refusal: str) -> str:
    """Without its numbers. A method that was asked for by name and declined is no news."""
    if not refusal.startswith(("simulate:", "exact:", "stress:", "capital:")):
        return "a second analytic method declined"
    if "it would take too long" in refusal:
        return "exact: the sweep's budget ran out"
    return re.sub(r"\[.*?\]|-?\d[\d,.e+-]*", "#", refusal)[:150]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("--models", type=int, default=2000, help="0 only sums up the file")
    parser.add_argument("--seed", type=int, default=1)
    family = {"dest": "first", "action": "store_const", "default": 0}
    parser.add_argument("--plans", const=FIRST_PLANNED, help="draw models with the keys of a business plan", **family)
    parser.add_argument("--lines", const=FIRST_WITH_LINES, help="draw lines and programmes of treaties", **family)
    parser.add_argument("--renewal", const=FIRST_RENEWAL, help="draw renewal arrivals and discrete time", **family)
    parser.add_argument("--given-ruin", const=FIRST_GIVEN_RUIN, help="draw moments and laws given ruin", **family)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the models to run again")
    parser.add_argument("--plant", type=float, default=0.0, help="a fault: simulate a claim rate this share too high")
    parser.add_argument("--study", nargs="+", choices=["simulate", *STUDIES], default=["simulate", *STUDIES])
    given = parser.parse_args()
    failed = False
    for study in ["simulate"] if given.plant else given.study:
        if given.first and study not in ("simulate", "stress"):
            continue
        records = _swept(study, given)
        print(f"\n## {study}\n\n{summary(records) if records else 'No model has run.'}")
        failed |= any(record["failures"] for record in records)
    return int(failed)


def _swept(study: str, given: argparse.Namespace) -> list[Record]:
    """One study's records, after running the models that the file lacks."""
    with given.results.open("a+") as file:
        file.seek(0)
        records = {
            each["number"]: each
            for each in map(json.loads, file)
            if (each.get("study", "simulate"), each["seed"], each["planted"]) == (study, given.seed, given.plant)
        }
        first = given.first
        numbers = given.only or [number for number in range(first, first + given.models) if number not in records]
        for record in watched(study, given.seed, numbers, bool(given.only), given.plant):
            records[record["number"]] = record
            print(json.dumps(record), file=file, flush=True)
            print(f"{study}, model {record['number']}: {'FAILED' if record['failures'] else 'passed'}", file=sys.stderr)
    return [
        records[number]
        for number in given.only or sorted(records)
        if given.only or first <= number < first + FIRST_PLANNED
    ]


if __name__ == "__main__":
    sys.exit(main())
