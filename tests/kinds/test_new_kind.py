"""A kind of node that is defined in this file alone."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pytest

from index_pipeline.common.arrays import lagged
from index_pipeline.common.models import Id, Positive
from index_pipeline.engine.chain import chain
from index_pipeline.engine.history import in_force
from index_pipeline.engine.requirements import Observed
from index_pipeline.kinds import KINDS
from index_pipeline.kinds.base import Overlay, exposure_at_most
from tests.helpers import all_levels, cli, ok
from tests.small import RULEBOOK, small_home

NODE = """
[nodes.MINI]
kind = "switch"
child = "MINI.BOOK"
gauge = "FWU_BOND"
share = 0.5
cap = "$target"
"""


@pytest.fixture
def home(tmp_path):
    class Switch(Overlay):
        """Holds a share of the child after the gauge has risen, and half of that after it has fallen."""

        sets_exposure = True

        kind: Literal["switch"]
        gauge: Id
        share: Positive
        cap: Positive

        def requirements(self):
            return [Observed(self.gauge, "close")]

        def calculate(self, members, inputs):
            gauge = inputs.daily(Observed(self.gauge, "close"))
            exposure = np.where(gauge > lagged(gauge), self.share, self.share / 2)
            days = np.arange(members.children[0].first + inputs.lag, len(gauge))
            history = chain(members, days, exposure[days, None], inputs.lag)
            return replace(history, exposure=in_force(len(gauge), days, exposure[days]), facts={"gauge": gauge})

        def invariants(self, history):
            return [exposure_at_most(history, self.cap)]

    small_home(tmp_path)
    yield tmp_path
    del KINDS["switch"]


def run(home, cap, node=NODE):
    (home / "rulebooks" / "mini.toml").write_text(RULEBOOK.split("[nodes.MINI]")[0].replace("5%", cap) + node)
    return cli(home, "run", "--index", "MINI")


def test_it_calculates_is_checked_and_is_explained(home):
    assert "MINI lacks ABSENT close" in run(home, "50%", NODE.replace("FWU_BOND", "ABSENT")).err
    assert "fails 'exposure within its cap'" in run(home, "40%").err
    assert run(home, "50%").code == 0
    returns = all_levels(home, "MINI").pivot(index="date", columns="index", values="level").pct_change()
    assert 0.25 < returns["MINI"].std() / returns["MINI.BOOK"].std() < 0.5
    explained = ok(home, "explain", "MINI", "2022-03-15").out
    assert "MINI (switch): exposure" in explained
    assert "; gauge " in explained
