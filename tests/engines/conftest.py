"""Tests with the real engines. Each file needs its engine's environment, so it is collected only
when it is named: see `make test-engines`."""

collect_ignore_glob = ["test_*.py"]
