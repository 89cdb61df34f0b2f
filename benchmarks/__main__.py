"""python -m benchmarks [NAME ...]"""

import argparse
import importlib
import os
import platform

DEFAULT = ["steps", "feeding", "evaluation", "waiting", "cleaning"]
DEFAULT += ["simulated_study", "real_study", "busy", "many_epochs", "growth"]
ON_REQUEST = [
    "compiling",
    "concept_strength",
    "calibration",
    "quality",
    "other_caps",
    "predicting",
    "live",
    "champion",
    "sweep_winner",
    "table6",
    "fine_tuning",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(DEFAULT + ON_REQUEST)}")
    names = parser.parse_args().names or DEFAULT
    if unknown := set(names) - {*DEFAULT, *ON_REQUEST}:
        parser.error(f"no benchmark {', '.join(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores. Data is simulated unless it is named.")
    for name in names:
        print(f"\n{name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").run()
