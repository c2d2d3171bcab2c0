"""The tables of assumptions, and results.xlsx."""

import io
import math

import numpy as np
import openpyxl
import pytest

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.render import workbook as module
from ruinlab.render.assumptions import assumption_tables, left_out
from ruinlab.render.workbook import workbook

HOSTILE = '=HYPERLINK("x","<b>&")'
LAYER = {"kind": "excess_of_loss", "retention": 5, "limit": 15, "premium": 0.5}
FIRE = {"name": HOSTILE, "premium": 9, "claim_rate": 2, "claims": rl.Exponential(mean=3), "claim_rate_cv": 0.07}
MODEL = rl.RiskModel(
    check_every=1,
    plan={"floor": [10, 11.5]},
    line=[
        {"name": "Motor", "premium": 8, "claim_rate": 5, "claims": rl.Exponential(mean=1), "plan": {"volume": [1, 2]}},
        FIRE | {"reinsurance": LAYER | {"reinstatements": 2, "reinstatement_premium": 0.5}},
    ],
)
PLAIN = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))


def opened(result, model=MODEL):
    scenario = rl.Scenario(model, Grid(u=1, t=1), title="+title\x00\ufffe")
    return openpyxl.load_workbook(io.BytesIO(workbook(result, [scenario])))


def test_the_tables_go_by_line_treaty_and_period():
    _, lines, treaties, plan, motor = assumption_tables(MODEL)
    assert [row[:4] for row in lines.rows] == [["Motor", "8", "5", ""], [HOSTILE, "9", "2", "7%"]]
    assert treaties.rows == [[HOSTILE, "excess of loss", "5", "15", "0.5", "2 reinstatements at 50%"]]
    assert plan.rows == [["0", "10"], ["1", "11.5"]]
    assert "Motor" in motor.caption and motor.rows == [["0", "1"], ["1", "2"]]


def test_a_long_plan_is_cut_on_the_page_and_whole_in_the_workbook():
    model = PLAIN.replace(plan={"premium": list(range(1000, 1100))})
    table = assumption_tables(model)[-1]
    assert len(table.rows) == 24 and "of 100 periods" in table.caption
    assert (99, 1099) in [row[:2] for row in opened(rl.exact(PLAIN, u=1, t=1), model)["Assumptions"].values]


@pytest.mark.parametrize(
    ("words", "keys"), [("no market risk", {"interest_sd": 0.1}), ("no expenses", {"expense_ratio": 0.1})]
)
def test_what_the_model_has_is_not_said_to_be_left_out(words, keys):
    assert words in " ".join(left_out(PLAIN))
    assert words not in " ".join(left_out(PLAIN.replace(**keys)))


def test_numbers_keep_every_digit_and_text_stays_text():
    columns = {"value": np.array([0.1 + 0.2, math.nan, math.inf]), "name": np.array([HOSTILE, "007", None], object)}
    book = opened(rl.Result(columns))
    assert list(book["Results"].values) == [("value", "name"), (0.1 + 0.2, HOSTILE), (None, "007"), ("inf", None)]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert [cell.data_type for cell in cells if cell.value == HOSTILE] == ["s"] * 3
    assert book["Assumptions"]["A1"].value == "+title \ufffd"


def test_a_sheet_that_lacks_rows_says_so(monkeypatch):
    monkeypatch.setattr(module, "MOST_ROWS", 2)
    *rows, (last,) = opened(rl.Result({"value": np.arange(3.0)}))["Results (in part)"].values
    assert rows == [("value",), (0,), (1,)] and "the first 2 of 3 rows" in last
