"""The benchmark of the heuristics names private parts, and must not fall behind them."""

import runpy
from pathlib import Path
from unittest.mock import patch

SCRIPT = Path(__file__).parents[1] / "benchmarks" / "switches.py"


def test_every_switch_changes_something_that_exists():
    for suite in runpy.run_path(str(SCRIPT))["SWITCHES"].values():
        for target, replacement in suite.values():
            present, _ = patch(f"sktcherry.{target}").get_original()
            assert repr(present) != repr(replacement), target
