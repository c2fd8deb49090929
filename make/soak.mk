# Kills clients, the server and the manager SOAK_KILLS times under load. See tests/crash/chaos.py.
# The default seed is random; a failure prints the one to give as SOAK_SEED.
SOAK_KILLS ?= 10000
SOAK_SEED ?=

.PHONY: soak
soak: test-programs
	@scripts/venv $(VENV) tests/requirements.txt
	MADANG_BUILD=$(abspath $(BUILD)) PYTHONPATH=tests \
		$(VENV)/bin/python -m crash.chaos $(SOAK_KILLS) $(SOAK_SEED)
