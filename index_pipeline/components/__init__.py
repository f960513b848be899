"""What an index can hold besides futures markets: one module for each kind of component."""

from index_pipeline.components.cash_etf import CashEtf
from index_pipeline.components.compounded_rate import CompoundedRate
from index_pipeline.components.etf import Etf
from index_pipeline.components.excess_return import ExcessReturn
from index_pipeline.components.index import IndexComponent

AnyComponent = IndexComponent | ExcessReturn | Etf | CashEtf | CompoundedRate
KINDS: dict[str, type[AnyComponent]] = {
    "index": IndexComponent,
    "excess_return": ExcessReturn,
    "etf": Etf,
    "cash_etf": CashEtf,
    "compounded_rate": CompoundedRate,
}
