PYTHON ?= python3
# For `make deb`: a Debian release's name, such as trixie. Empty means this machine's.
RELEASE :=
BIN := .venv/bin
TEST_PACKAGES := bsdextrautils busybox chromium debootstrap gcc git iproute2 libc6-dev libsystemd-dev lintian \
	logrotate openssl pkg-config python3-dev python3-venv ser2net socat systemd systemd-container tcpdump tshark xxd
DRIVER_TEST_PACKAGES := e2fsprogs qemu-system-x86

.PHONY: install demo test test-drivers lint deb bench soak fuzz clean

install: .venv/installed

demo: .venv/installed
	$(BIN)/chproxyd demo

test: lint
	$(BIN)/pytest -n 3 --dist worksteal

# Apart from `test`, because it boots a kernel in QEMU, which is slow.
test-drivers: test-tools
	packaging/apt-install $(DRIVER_TEST_PACKAGES)
	$(BIN)/pytest tests/drivers

lint: test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

deb:
	packaging/build-deb dist $(RELEASE)

bench: test-tools
	$(BIN)/python -m compileall -q chproxyd plugins  # as installing does
	$(BIN)/python -m tests.bench

soak: test-tools
	$(BIN)/python -m tests.soak --messages 100000 --faults 1000

fuzz: test-tools
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m tests.fuzz

clean:
	rm -rf .venv build dist *.egg-info

.venv/installed: pyproject.toml
	packaging/make-venv $(PYTHON)
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-for-tests: .venv/installed
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@

# Runs every time, because the machine's packages are not ours to track.
.PHONY: test-tools
test-tools: .venv/installed-for-tests
	packaging/apt-install $(TEST_PACKAGES) || echo "Tests that need a missing package will skip."
	$(BIN)/python -c 'import systemd' 2>/dev/null || $(BIN)/pip install --quiet systemd-python \
		|| echo "systemd-python did not build (it needs gcc, pkg-config and libsystemd-dev): its tests will skip"
