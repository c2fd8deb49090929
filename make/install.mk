# Installing, packaging, and trying both on a new system. See docs/install.md.
PREFIX ?= /usr/local
DESTDIR ?=
STEPS ?=

.PHONY: install uninstall deb test-fresh

# Under sudo the checkout's owner still builds: files of root's would break their next `make`.
as_builder = $(if $(filter 0:$(SUDO_UID),$(shell id -u):$(shell stat -c %u .)),sudo -u $(SUDO_USER))

install:
	@scripts/setup build
	@$(as_builder) $(MAKE) --no-print-directory all BUILD=$(BUILD) JOBS=$(JOBS) \
		CMAKE_FLAGS="'-DCMAKE_INSTALL_PREFIX=$(PREFIX)' $(CMAKE_FLAGS)"
	@rm -f $(BUILD)/install_manifest.txt # root may own it
	@DESTDIR="$(DESTDIR)" cmake --install $(BUILD)
	@if [ -z "$(DESTDIR)" ] && [ "$$(id -u)" = 0 ]; then ldconfig; fi

uninstall:
	@test -f $(BUILD)/install_manifest.txt || \
		{ echo "uninstall: nothing has been installed from $(BUILD)" >&2; exit 1; }
	@xargs -a $(BUILD)/install_manifest.txt -d '\n' -I FILE rm -fv "$(DESTDIR)FILE"

deb:
	@scripts/setup build deb
	$(call cmake_build,-DCMAKE_INSTALL_PREFIX=/usr)
	@packaging/deb/build $(BUILD) dist

test-fresh:
	@scripts/setup fresh
	tests/fresh/run $(STEPS)
