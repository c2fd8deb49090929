# The two promises of docs/compatibility.md. `make test` opens the stored states.
.PHONY: abi abi-baseline stored-state

abi abi-baseline:
	@scripts/setup build abi
	$(call cmake_build,)
	@tests/abi/run $(BUILD) $(if $(filter abi,$@),compare,renew)

stored-state: all
	@scripts/venv $(VENV)
	MADANG_BUILD=$(abspath $(BUILD)) PYTHONPATH=tests $(VENV)/bin/python -m stored.write
