# Installing, packaging, and trying both on a new system. See docs/install.md.
PREFIX ?= /usr/local
DESTDIR ?=
STEPS ?=

.PHONY: install uninstall deb test-fresh

install:
	@scripts/setup build
	$(call cmake_build,"-DCMAKE_INSTALL_PREFIX=$(PREFIX)")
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
