# Every target sets up what it needs, in a local virtual environment with pinned requirements.

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed

.PHONY: demo test test-long test-peers headlines season figures results soak bench lint reference install lock

demo: $(INSTALLED)
	$(BIN)/thermofleet demo

# More workers than cores, as many tests mostly wait for sockets. Each would compile the sources
# anew if bytecode were not kept.
test: $(INSTALLED)
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 4 --maxschedchunk 1 -m 'not long and not slow'

test-long: $(INSTALLED)
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 4 --maxschedchunk 1 -m 'long and not slow'

# Against two real Home Assistants, another BACnet stack and Zigbee2MQTT's library, in a network
# namespace that has only loopback. MARKS=slow runs the long versions. The current Home Assistant
# needs micromamba; HASS=old leaves it out.
MARKS ?= not slow
HASS ?= old current
test-peers: $(INSTALLED) .peers/installed $(if $(filter current,$(HASS)),.peers/hass-current/installed)
	THERMOFLEET_PEERS=.peers THERMOFLEET_HASS='$(HASS)' PYTHONDONTWRITEBYTECODE= \
		unshare --map-root-user --net sh -c \
		"ip link set lo up && $(BIN)/pytest -n 2 --dist loadfile -m '$(MARKS)' -rP tests/peers"

.peers/installed: tests/peers/install.sh
	bash tests/peers/install.sh $(PYTHON) .peers
	touch $@

.peers/hass-current/installed: tests/peers/install_current_hass.sh
	bash tests/peers/install_current_hass.sh .peers/hass-current
	touch $@

# One seed of each headline figure, and four streets of odd homes.
SERVICE_TESTS := tests/controller/service
headlines: $(INSTALLED)
	$(BIN)/pytest -n 2 -m slow -rP --timeout 1800 \
		'$(SERVICE_TESTS)/test_street.py::test_recorded_regd[street-14]' \
		'$(SERVICE_TESTS)/test_street.py::test_a_two_hour_shed[14-True]' \
		'$(SERVICE_TESTS)/test_rehearsals.py::test_recorded_regd_on_gridlabd[14]' \
		'$(SERVICE_TESTS)/test_rehearsals.py::test_a_three_hour_event[street-setback-no meter]' \
		'$(SERVICE_TESTS)/test_rehearsals.py::test_a_three_hour_event[street-priority-stack-no meter]' \
		'$(SERVICE_TESTS)/test_dry_runs.py::test_the_regd_self_test[20m]'
	ODD_STREETS=4 $(BIN)/pytest -m slow -rP tests/soak/test_odd_streets.py

# 90 days of 200 homes, with restarts and edits. It takes one core for half an hour.
season: $(INSTALLED)
	$(BIN)/pytest -m slow -rP tests/soak/test_unattended.py::test_the_service_lasts_ninety_days

# The long tests behind the figures in docs/results.md. They print what they measure.
figures: $(INSTALLED) .peers/ochre/installed
	OCHRE_PYTHON=$(CURDIR)/.peers/ochre/bin/python \
		$(BIN)/pytest -m 'slow or not slow' -rPx --timeout 3600 \
		--ignore tests/peers --ignore tests/soak/test_odd_streets.py --ignore tests/soak/test_dials.py

.peers/ochre/installed:
	$(PYTHON) -m venv .peers/ochre
	.peers/ochre/bin/pip install --quiet ochre-nrel==0.9.2 'pyarrow<21' paho-mqtt
	touch $@

# Every figure in docs/results.md, into results.txt. It goes on after a failure, and takes most of a day.
results:
	$(MAKE) --keep-going figures test-peers soak bench MARKS='slow or not slow' > results.txt 2>&1

# The fault campaign, on real sockets and processes; streets of a hundred odd homes each; and the
# guard and the ledger against many erratic wishes and events.
TRIALS ?= 200
STREETS ?= 100
soak: $(INSTALLED)
	SOAK_TRIALS=$(TRIALS) $(BIN)/pytest -n 4 tests/soak/test_fault_campaign.py
	ODD_STREETS=$(STREETS) $(BIN)/pytest -m slow -rP tests/soak/test_odd_streets.py tests/soak/test_dials.py
	GUARD_EXAMPLES=40 PROMISE_EXAMPLES=200 $(BIN)/pytest -n 2 \
		tests/controller/safety/test_*_properties.py tests/controller/safety/test_promise.py

bench: $(INSTALLED)
	for name in kalman smpc policy battery cycle groups season dashboard; do echo $$name; $(BIN)/python benchmarks/$$name.py || exit 1; done

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After changing a key of site.toml or a command's options.
reference: $(INSTALLED)
	$(BIN)/python -m tools.reference

install: $(INSTALLED)

$(INSTALLED): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed. Name it as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --require-hashes -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m controller.studies.kernels
	touch $@

# After changing the dependencies in pyproject.toml. Needs uv.
lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--generate-hashes --no-header --quiet -o requirements.txt
