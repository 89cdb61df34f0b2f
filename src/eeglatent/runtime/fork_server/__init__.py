"""Importing the libraries once for a whole `dvc repro`, not once for each stage.

The first stage with work to do starts a server, which imports them and then only forks. A later
stage hands it its command, folder, environment and terminal, and stands in for the fork: it passes
signals on, and ends as the fork ends. The server ends with DVC.

The server and its forks stay in DVC's process group and session, so whatever the user does to the
run, from `nice` to Ctrl-Z, reaches them as it would any stage. A stage uses only a server that was
started with the same priority, CPUs, limits and environment as its own.

It holds none of the stages' own code, so a fork reads that anew.
"""
