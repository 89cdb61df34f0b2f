"""The options of the benchmark. `make bench BENCH=table6` takes their defaults."""

import argparse
from pathlib import Path

from benchmarks.table6 import FOLDER, HOURS, PROTOCOLS, ROWS, SUBJECTS, run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.table6")
    add, subjects = parser.add_argument, {"nargs": "+", "type": int, "choices": SUBJECTS}
    add("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    add("--subjects", **subjects, default=SUBJECTS, help="those to score")
    add("--protocols", nargs="+", choices=PROTOCOLS, default=PROTOCOLS)
    add("--pool", **subjects, default=SUBJECTS, help="those whose trials are used at all")
    add("--hours", type=float, default=HOURS, help="0 only prints what is stored")
    add("--max-training-epochs", type=int, help="shorten the trainings; the table says so")
    add("--classifier-steps", type=int, help="shorten the training of universal's CNN alone")
    add("--precision", choices=["32", "bf16-mixed"], default="32", help="of universal's CNN")
    add("--folder", type=Path, default=FOLDER, help="where scores and checkpoints are kept")
    add("--again", action="store_true", help="first delete what is stored of these rows")
    arguments = parser.parse_args()
    if arguments.max_training_epochs is not None and arguments.max_training_epochs < 1:
        parser.error("--max-training-epochs should be at least 1")
    run(**vars(arguments))
