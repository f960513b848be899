"""The ECB data API's CSV: a series KEY, TIME_PERIOD and OBS_VALUE among other columns."""

import numpy as np

from index_pipeline.marketdata.reading.cells import read_texts
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = sheet.under(lambda labels: {"key", "time_period", "obs_value"} <= set(labels))
    if body is None:
        return False
    keys = read_texts(body, body.column("key"), "upper")
    for key in keys.categories:
        rows = body.rows(np.asarray(keys == key))
        harvest.ticker(rows, key, rows.column("time_period"), rows.column("obs_value"), alone=len(keys.categories) == 1)
    return True
