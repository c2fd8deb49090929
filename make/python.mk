# The Python distributions. `make test` covers the package itself, from build/python.
.PHONY: wheel test-wheel

wheel:
	@scripts/setup build test
	@scripts/venv $(VENV)
	$(VENV)/bin/pip wheel --disable-pip-version-check --no-deps --wheel-dir dist . ./compat

# Slow: builds everything twice, and installs it into fresh virtual environments.
test-wheel:
	@scripts/setup build test
	@scripts/venv $(VENV) tests/requirements.txt
	$(VENV)/bin/python -m pytest tests/python/slow_install.py $(PYTEST_FLAGS)
