"""Damaged scenarios, tables and claims files are read, or refused with an InputError. Nothing else may happen."""

import copy
import datetime
import io
import math
import random
import re
import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import tomli_w

import ruinlab as rl
from ruinlab.model.readers import table_file
from ruinlab.model.readers.claims_file import read_claims
from ruinlab.model.scenario import scenario_from_dict
from ruinlab.validate.subject import TABLE_AXES

VERSION_1 = Path(__file__).parent / "version_1"
ODD_VALUES = [
    *(True, "", "x", "\0", "inf", 0, -1, 10**400, 5e-324, 1e-200, 1e200, 1.7e308, math.inf, -math.inf, math.nan),
    *([], [[]], [1, "x"], [[1, 2], [3]], [1.7e308, 1.7e308], [{}], {}, {"law": []}, datetime.date(2020, 1, 1)),
]
PIECES = [
    *(*",;\t|\"'\n\r =#%-.[]{}\\/\0\ufeff\xa0²∞٣", "\n\n", "u", "t", "u=", "inf", "nan", "1e999", "1e-999", "9" * 400),
    *("Total", "sep=", "```", "=SUM(A1:A2)", "10^", "x10^-5", "€", "31/02/2020", "0000-00-00", "value", "1,000.5", "0"),
]


def read_table(path, **options):
    return table_file.read_table(path, TABLE_AXES, **options)


TEXTS = {
    read_claims: [
        "Claims\nid,date,amount\n1,2020-01-13,1250.50\n2,2020-02-14,30.25\n3,2021-03-15,7.5\nTotal,,1288.25\n",
        'Dato;Beløb;Note\n13.01.2020;1.250,50 kr;"a;b"\n14.02.2020;30,25 kr;\n15 Mar 2021;7,5 kr;x\n',
        "loss\n1.5\n2e3\n7\n",
        "year loss\n2019 1.5\n2020 2.5\n2021 9.5\n",
    ],
    read_table: [
        "u,t,value\n0,1,0.463\n10,1,3.1e-4\n10,inf,0.366\n",
        "Table 1\nt\\u;0;10\n1;0,463;0,0003\n∞;0,909;-\n",
        "t u=0 u=10\n1 46.3% 3.1 × 10^-4\n5 0.72 0.009\n",
        "t,u=0,,u=1,\n,a,b,a,b\n1,0.1,0.2,0.3,0.4\n2,0.5,0.6,0.7,0.8\n",
    ],
}


def damaged(rng, data):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 0, 1, 3, 20, len(data)])
        filling = rng.choice([b"", rng.randbytes(2), data[start:end] * 2, *[rng.choice(PIECES).encode()] * 3])
        data = data[:start] + filling + data[end:]
    return data


def rearranged(rng, text):
    """Whole cells and lines are changed, which leads deeper into a reader than changed bytes do."""
    lines = [re.split(r"([,; ])", line) for line in text.splitlines()]
    for _ in range(rng.randint(1, 4)):
        line = rng.choice(lines)
        line[rng.randrange(len(line))] = rng.choice(["", rng.choice(PIECES), rng.choice(rng.choice(lines))])
        if rng.random() < 0.3:
            lines.insert(rng.randrange(len(lines)), line[: rng.randint(1, len(line))])
        if rng.random() < 0.2 and len(lines) > 1:
            del lines[rng.randrange(len(lines))]
    return "\n".join(map("".join, lines))


def workbook_parts(text):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell for cell in line.split(",")])
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


def damaged_workbook(rng, parts):
    parts, name, how = dict(parts), rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 9]), rng.randrange(6)
    if how == 0:
        del parts[name]
    elif how == 1:
        parts[name] = damaged(rng, parts[name])
    elif how < 5:
        value = rng.choice(list(re.finditer(rb'(?<==")[^"]*|(?<=>)[^<]+', parts[name])))
        odd = rng.choice([b"", b"-1", b"1e999", b"nan", b"9" * 400, b"99999999999", b"XFD9", b"A0", b"d", b"e", b"b"])
        parts[name] = parts[name][: value.start()] + odd + parts[name][value.end() :]
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return damaged(rng, packed.getvalue()) if how == 5 else packed.getvalue()


def places(value):
    """Each (table or list, key) at any depth."""
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def scenarios():
    """The version 1 files, with one law at a time in place of the mixture, which is slow to build."""
    poisson, renewal = (
        tomllib.loads((VERSION_1 / f"{name}.toml").read_text(encoding="utf-8")) for name in ("poisson", "renewal")
    )
    components = poisson["model"]["claims"]["components"]
    poisson["model"]["claims"]["components"] = [components[0] | {"weight": 0.5}, components[2] | {"weight": 0.5}]
    laws = [{key: value for key, value in each.items() if key != "weight"} for each in components]
    small = [{"model": {"loading": 0.2, "claim_rate": 3, "claims": law}, "grid": {"u": 1, "t": 2}} for law in laws]
    return [poisson, renewal, *small]


def is_read(reader, *given):
    try:
        found = reader(*given)
        if reader is read_claims:
            assert (np.isfinite(found.amounts) & (found.amounts > 0)).all()
        elif reader is read_table:
            assert (np.isnan(found.value) | np.isfinite(found.value) & (found.rounding >= 0)).all()
        else:
            assert 0 <= found.model.premium < math.inf
            assert found.model.describe()
            assert found.to_toml()
    except rl.InputError as error:
        assert 10 < len(str(error)) < 3000
        return False
    return True


def files(reader, seed, count):
    rng = random.Random(seed)
    if reader is rl.load_scenario:
        texts = [tomli_w.dumps(tables) for tables in scenarios()[:-1]]
    else:
        texts, parts = TEXTS[reader], workbook_parts(TEXTS[reader][0])
        yield from (damaged_workbook(rng, parts) for _ in range(count // 10))
    for _ in range(count):
        text, encoding = rng.choice(texts), rng.choice(["utf-8"] * 5 + ["utf-16", "utf-16-be", "cp1252"])
        if rng.random() < 0.5:
            yield damaged(rng, text.encode(encoding, "replace"))
        else:
            yield rearranged(rng, text).encode(encoding, "replace")


@pytest.mark.parametrize("reader", [rl.load_scenario, read_claims, read_table], ids=lambda reader: reader.__name__)
def test_damaged_files(tmp_path, reader):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    outcomes = set()
    for data in files(reader, seed=1, count=400):
        (tmp_path / "damaged").write_bytes(data)
        outcomes.add(is_read(reader, tmp_path / "damaged"))
    assert outcomes == {True, False}


def with_odd_values(tables, odd_values):
    tables = copy.deepcopy(tables)
    for holder, key in places(tables if "simulation" in tables or "waits" in tables["model"] else tables["model"]):
        kept = holder[key]
        for holder[key] in odd_values:
            yield tables
        holder[key] = kept


@pytest.mark.parametrize("tables", scenarios(), ids=lambda tables: tables["model"]["claims"]["law"])
def test_odd_values_in_every_key(tables):
    path = VERSION_1 / "scenario.toml"
    assert is_read(scenario_from_dict, tables, path)
    assert not all([is_read(scenario_from_dict, odd, path) for odd in with_odd_values(tables, ODD_VALUES)])  # noqa: C419


@pytest.mark.parametrize("filler", [" ", "(", "m"])
@pytest.mark.parametrize("text", ["a,loss\nx,1\nx,2\n1{0}x,4\nSee the note{0}x,\n", "a{0}x,t,value\n1,1,0.5\n"])
def test_a_very_long_cell(tmp_path, text, filler):
    (tmp_path / "long.csv").write_text(text.format(filler * 100_000))
    assert is_read(read_claims if "loss" in text else read_table, tmp_path / "long.csv")


def test_a_lone_quotation_mark_among_spaced_cells_is_an_empty_line(tmp_path):
    (tmp_path / "claims.txt").write_text('year loss\n2019 1.5\n"')
    assert read_claims(tmp_path / "claims.txt").amounts.tolist() == [1.5]
