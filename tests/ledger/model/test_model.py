"""Whatever an operator does, what was published stays as it went out.

An example takes a tiny home through a hundred steps, and compares the product with a model of what has gone out.

    MODEL_STEPS=10000 MODEL_SEED=1 pytest -s -m system tests/ledger/model    # a long run, with a count of what happened
    MODEL_EXAMPLE=1-00ff00ff00ff00ff pytest -m system tests/ledger/model     # again the example that a failure names

Hypothesis draws each example's seed, and the steps follow from that. Its own choice of rules has no weights, and spends
its first examples on the simplest cases, which we cannot afford at a second a run.
"""

import math
import os
import shutil
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from random import Random

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.ledger.model import facts, product
from tests.ledger.model.advice import get_everything_going
from tests.ledger.model.inputs import FIRST_TODAY, shift
from tests.ledger.model.running import execute
from tests.ledger.model.steps import endless_steps
from tests.ledger.model.store_steps import copy_of
from tests.ledger.model.world import World

STEPS_PER_EXAMPLE = 100
STEPS = int(os.environ.get("MODEL_STEPS", STEPS_PER_EXAMPLE))
SEED = int(os.environ.get("MODEL_SEED", "0"))
EXAMPLE = os.environ.get("MODEL_EXAMPLE")


class Start:
    """A home that has been published once. Each example takes a copy, because a first run is slow."""

    def __init__(self, folder):
        self._home, self._copy = folder / "home", folder / "published"
        world = self._unpublished(Random(0), Counter())
        assert execute(world, "run").code == 0
        for index in world.out.indices:
            for day in (shift(FIRST_TODAY, -4), FIRST_TODAY):
                facts.note_records(world, index, day)
        self._state = world.market, world.rules, world.out, world.sent
        shutil.copytree(self._home, self._copy)

    def _unpublished(self, random, tally):
        shutil.rmtree(self._home, ignore_errors=True)
        for name in ("inbox", "rulebooks"):
            (self._home / name).mkdir(parents=True)
        world = World(self._home, random, tally)
        world.write_files()
        return world

    def world(self, random, tally):
        world = self._unpublished(random, tally)
        if world.chance(0.1):
            world.note(f"start with NAVs through {FIRST_TODAY}, and nothing published")
        else:
            shutil.copytree(self._copy, self._home, dirs_exist_ok=True)
            world.market, world.rules, world.out, world.sent = copy_of(self._state)
            world.note(f"start with S, T, V and W published through {FIRST_TODAY}")
        return world


class Operator(RuleBasedStateMachine):
    def __init__(self, start, tally):
        super().__init__()
        self._start, self._tally = start, tally
        self._taken = 0

    @initialize(drawn=st.binary(min_size=8, max_size=8))
    def begin(self, drawn):
        self._example = EXAMPLE or f"{SEED}-{drawn.hex()}"
        self._world = self._start.world(Random(self._example), self._tally)
        self._steps = endless_steps(self._world)

    @contextmanager
    def _telling_the_steps(self):
        try:
            yield
        except Exception as error:
            diary = [f"{number:4}. {line}" for number, line in enumerate(self._world.diary, 1)]
            error.add_note("\n".join([f"\nThe steps of MODEL_EXAMPLE={self._example}:", *diary, ""]))
            raise

    @rule()
    def take_a_step(self):
        """Take the next step, which checks the invariants if it may have changed the store."""
        world, step = self._world, next(self._steps)
        self._tally["steps", getattr(step, "func", step).__name__] += 1
        self._taken += 1
        with self._telling_the_steps():
            step(world)
            world.write_files()
            if self._taken == STEPS_PER_EXAMPLE:
                get_everything_going(world)
                facts.check_verify(world)
                facts.check_earlier_answers(world, 10)
                facts.check_records_stay(world, 3)
                facts.check_close_files(world)


@pytest.fixture
def start():
    in_memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=in_memory) as folder, product.made_quick():
        yield Start(Path(folder))


def _report(tally, seconds):
    steps = sum(count for (group, _), count in tally.items() if group == "steps")
    lines = [f"\n{steps:,} steps, at {seconds / max(steps, 1):.2f} s of processor time each."]
    for group in sorted({group for group, _ in tally}):
        counts = (f"{name} {count:,}" for (own, name), count in tally.most_common() if own == group)
        lines.append(f"{group}: {', '.join(counts)}")
    return "\n".join(lines)


@pytest.mark.system
def test_what_was_published_stays_whatever_the_operator_does(start):
    tally, began = Counter(), time.process_time()
    chosen = settings(
        max_examples=1 if EXAMPLE else math.ceil(STEPS / STEPS_PER_EXAMPLE),
        # `begin` counts as one.
        stateful_step_count=STEPS_PER_EXAMPLE + 1,
        phases=[Phase.generate],
        derandomize=False,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    try:
        run_state_machine_as_test(seed(SEED)(partial(Operator, start, tally)), settings=chosen)
    finally:
        print(_report(tally, time.process_time() - began))
