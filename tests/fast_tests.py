"""A pytest plugin that chooses which tests run, and in which order.

``--fast`` leaves out the tests in slow.txt, which ``--record-slow`` rewrites. A test that is not
listed counts as fast, so a new one needs nothing done. ``--shuffle SEED`` reorders them.
"""

import os
import random
from collections import defaultdict
from pathlib import Path
from statistics import mean

import pytest

SLOW_TESTS = Path(__file__).with_name("slow.txt")
# Of a minute, the rest goes to starting and collecting.
FAST_SECONDS = 45

_seconds = defaultdict(list)


def pytest_addoption(parser):
    parser.addoption("--fast", action="store_true", help="leave out the tests in tests/slow.txt")
    parser.addoption("--record-slow", action="store_true", help="rewrite it from a whole run")
    parser.addoption("--shuffle", type=int, metavar="SEED", help="run the tests in a random order")


def _function(item):
    return item.nodeid.partition("[")[0]


def _draw(seed, name):
    return random.Random(f"{seed} {name}").random()


def _processor_time():
    """Unlike the clock, this does not depend on what else the machine is doing."""
    return sum(os.times()[:4])


def pytest_collection_modifyitems(config, items):
    if config.option.fast:
        slow = set(SLOW_TESTS.read_text().split())
        config.hook.pytest_deselected(items=[item for item in items if _function(item) in slow])
        items[:] = [item for item in items if _function(item) not in slow]
    if (seed := config.option.shuffle) is not None:
        # A file's tests stay together, so that its fixtures are made once. Any subset of the tests
        # keeps its order under the same seed, so a failure can be narrowed down.
        items.sort(key=lambda item: [_draw(seed, name) for name in (item.location[0], item.name)])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    start = _processor_time()
    result = yield
    _seconds[_function(item)].append(_processor_time() - start)
    return result


def pytest_sessionfinish(session):
    if session.config.option.record_slow:
        spent, slow = 0, []
        for name in sorted(_seconds, key=lambda name: mean(_seconds[name])):
            spent += sum(_seconds[name])
            if spent > FAST_SECONDS:
                slow.append(f"{name}\n")
        SLOW_TESTS.write_text("".join(sorted(slow)))
