"""One line's premium, claims and cover in each row of its plan."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law, exp_or_inf
from ruinlab.model.lines import line_label
from ruinlab.model.model_checks import in_range, sized
from ruinlab.model.model_terms import ModelTerms, term
from ruinlab.model.plan import UNCHANGING
from ruinlab.model.printing import amount
from ruinlab.model.programme import Cession, Treaties, cede, treaty_label
from ruinlab.model.timeline import WHOLE_BOOK, Accounts, Line, Origin


class LineTerms:
    """Makes the `Line` of each period. Those with the same claims and cover share one law.

    `book` holds the line's own keys. For a model without lines, it is the `model` itself.
    """

    def __init__(self, model: ModelTerms, book: ModelTerms, name: str = WHOLE_BOOK) -> None:
        self._model, self._book, self._name, self.plan = model, book, name, book.plan or UNCHANGING
        self._cessions: dict[tuple[float, float], tuple[Law, Cession]] = {}

    def line(self, row: int, growth: float = 0.0, volume: float = 1.0, claim_size: float = 1.0) -> Line:
        """For claims that have grown by the factor exp(growth), and with two factors on top of the row's own."""
        book, volume = self._book, volume * term(self._book, "volume", row)
        factor = claim_size * term(book, "claim_size", row) * exp_or_inf(growth)
        rate, premium = volume * term(book, "claim_rate", row), volume * term(book, "premium", row)
        gross, cession = self._cession(row, factor)
        earned, price = premium * (1 - term(book, "expense_ratio", row)), sum(cession.prices(rate, volume))
        return Line(
            name=self._name,
            claims=cession.kept,
            claim_rate=rate,
            claim_rate_cv=self._model.claim_rate_cv,
            waits=book.waits,
            own_rate_cv=0.0 if book is self._model else book.claim_rate_cv,
            yearly_layers=tuple(
                replace(layer, reinstatement_rate=volume * layer.reinstatement_rate) for layer in cession.yearly_layers
            ),
            stop_loss=cession.stop_loss,
            premium=earned - price,
            origin=Origin(book.claims, factor * cession.share, cession.ceded),
            accounts=Accounts(premium, premium - earned, rate and rate * gross.mean, price),
        )

    def best_premium(self) -> float:
        """The highest net one. A row may pay more for its cover than it earns, as a stormy season does, but not all."""
        book, lines = self._book, [self.line(row) for row in range(self.plan.rows)]
        if any(line.accounts.reinsurance_price for line in lines) and all(line.premium <= 0 for line in lines):
            row, line = min(enumerate(lines), key=lambda pair: pair[1].premium)
            cession = self._cession(row, term(book, "claim_size", row))[1]
            prices = cession.prices(line.claim_rate, term(book, "volume", row))
            with self._naming_the_line():
                raise unaffordable(book, prices, line.accounts.gross_premium - line.accounts.expenses)
        return max(line.premium for line in lines)

    def _cession(self, row: int, factor: float) -> tuple[Law, Cession]:
        """Claims that are `factor` times as large, and what the row's treaties do to them."""
        book, key = self._book, (factor, self.plan["retention"][row] if "retention" in self.plan else 0.0)
        if key not in self._cessions:
            with self._naming_the_line(), checks.within(f"plan: row {row + 1}") if book.plan else nullcontext():
                claims = book.claims
                if factor != 1:
                    claims = sized(claims.scaled(in_range("the factor on claims", factor)))
                self._cessions[key] = claims, cede(claims, treaties_in_row(book, row))
        return self._cessions[key]

    def _naming_the_line(self) -> AbstractContextManager[None]:
        return nullcontext() if self._book is self._model else checks.within(line_label(self._name))


def treaties_in_row(model: ModelTerms, row: int) -> Treaties:
    if "retention" not in (model.plan or ()):
        return model.treaties
    return (replace(model.treaties[0], retention=term(model, "retention", row)),)


def unaffordable(model: ModelTerms, prices: list[float], premium: float) -> InputError:
    """The error for treaties at these prices, which take all of this premium."""
    after = " after expenses" * ("expense_ratio" in model.features) + " in any row of the plan" * bool(model.plan)
    dearest = f"{treaty_label(model.treaties, prices.index(max(prices)))} costs {amount(max(prices))}"
    by_premium = any(treaty.premium for treaty in model.treaties)
    return InputError(
        f"reinsurance costs {amount(sum(prices))}, which leaves nothing of the premium of {amount(premium)}{after}"
        + (f" ({dearest})" if len(prices) > 1 or by_premium else "")
        + ("; check the treaties' premiums" if by_premium else "; raise the retention or the premium")
    )
