"""A price that a vendor names for one order, held against what was set aside for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from ..values import MAX_MONEY, money_text
from .tariffs import rounded

# The currencies of ISO 4217 whose minor unit is not a hundredth.
_PLACES = dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3) | dict.fromkeys(
    "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF".split(),  # noqa: SIM905
    0,
)


@dataclass(frozen=True)
class Quote:
    amount: Decimal
    currency: str

    @classmethod
    def of_minor_units(cls, units: int, currency: str) -> Self:
        """Return a price that is given in cents, pence or the like."""
        return cls(Decimal(units).scaleb(-_PLACES.get(currency.upper(), 2)), currency.upper())

    def __str__(self) -> str:
        return f"{money_text(self.amount)} {self.currency}"

    def worth(self, currency: str, rates: Mapping[str, Decimal]) -> Decimal | None:
        """Return it in the budget's currency, or None if there is no rate for its own."""
        rate = Decimal(1) if self.currency == currency.upper() else rates.get(self.currency)
        return None if rate is None else rounded(min(self.amount * rate, Decimal(MAX_MONEY)))

    def objection(self, held: Decimal, currency: str, rates: Mapping[str, Decimal]) -> str | None:
        """Return why the order must not be bought at this price, if it must not."""
        worth = self.worth(currency, rates)
        if worth is None:
            return (
                f"it quoted {self}, and the budget is in {currency}; "
                f"give the adapter exchange_rates for {self.currency}"
            )
        if worth <= held:
            return None
        return (
            f"it quoted {self}, above the {money_text(held)} {currency} that its tariff "
            "gives; correct the planner's prices to buy at that"
        )
