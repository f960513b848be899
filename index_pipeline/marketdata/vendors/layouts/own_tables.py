"""Our own tables, with vendors' symbols mapped and --scale applied."""

from index_pipeline.marketdata.reading.own_tables import read_own_table
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.tables import FUTURES_PRICES, OBSERVATIONS
from index_pipeline.marketdata.vendors.harvest import Harvest, rescaled

_SCALED = {FUTURES_PRICES.name: ("market", "settle"), OBSERVATIONS.name: ("id", "value")}


def read(sheet: Sheet, harvest: Harvest) -> bool:
    rows = read_own_table(sheet, harvest.remarks)
    if rows is None:
        return False
    frame = rows.frame.copy()
    if "market" in frame:
        frame["market"] = frame["market"].map(lambda name: getattr(harvest.market(name), "id", name))
    elif rows.table is OBSERVATIONS:
        frame["id"] = frame["id"].map(lambda name: harvest.hints.ids.get(name, name))
    if rows.table.name in _SCALED:
        owner, value = _SCALED[rows.table.name]
        for name in frame[owner].unique():
            own = frame[owner] == name
            frame.loc[own, value] = rescaled(frame.loc[own, value].to_numpy(), harvest.scale(name) or 1.0)
    harvest.rows.append(rows._replace(frame=rows.table.frame(frame)))
    return True
