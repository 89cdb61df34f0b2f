"""The product beside a plain version of the same work, in one run. See docs/benchmarks.md."""
