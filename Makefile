PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

KAFKA := build/kafka
# These kill and restart workers. Plain pytest runs them on the embedded broker too.
RESTARTS := $(patsubst %,tests/stream/test_%.py,faults containment state change)
ON_KAFKA := tests/kafka $(RESTARTS) tests/stream/test_service.py tests/stream/test_internals.py \
    tests/stream/web/test_pages.py::test_any_worker_shows_the_whole_fleet_and_says_what_it_cannot_see \
    tests/stream/test_commands.py::test_publishing_part_of_edp_gives_the_alarms_of_replay
# Simulated years, sweeps over many seeds, and journeys through PostgreSQL, Prometheus and a browser.
LONG := tests/fuzz tests/deploy/test_monitoring.py tests/follow/test_database.py tests/follow/test_tutorial.py \
    tests/stream/test_historian.py tests/stream/web/test_pages.py tests/engine/test_late.py tests/engine/test_overheat.py \
    tests/detectors/test_temperature_alarms.py tests/detectors/test_lifecycle.py tests/detectors/vibration/test_dave.py \
    tests/screening/test_blame.py tests/inputs/test_clock_findings.py
OLDEST := .venv-oldest
ON_OLDEST := tests/compatibility tests/inputs/test_layouts.py tests/cli/test_tutorial.py tests/stream/test_inputs.py \
    tests/stream/test_security.py tests/domain/test_kernel_cache.py

.PHONY: demo test test-long test-kafka test-oldest soak lint

demo: $(VENV)/demo.installed
	$(BIN)/rotorwatch demo

test: $(VENV)/test.installed
	$(BIN)/pytest -q -n 2 --dist loadfile $(addprefix --ignore ,tests/kafka $(RESTARTS) $(LONG))

test-long: $(VENV)/test.installed
	$(BIN)/pytest -q -n 2 --dist loadfile $(LONG)

test-kafka: $(VENV)/test.installed $(KAFKA)
	KAFKA_JARS=$(KAFKA) $(BIN)/pytest -q -n 3 --dist loadfile $(ON_KAFKA)

# The lowest versions that pyproject.toml allows, on the tests that lean on libraries most.
test-oldest:
	rm -rf $(OLDEST)
	$(PYTHON) -m venv $(OLDEST)
	sed -n '/^dependencies/,/^]/s/^ *"\([a-z0-9-]*\)>=\([0-9.]*\)[";].*/\1==\2/p' pyproject.toml > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/pip install --quiet --no-compile --constraint $(OLDEST)/oldest.txt . pytest hypothesis xlsxwriter
	$(OLDEST)/bin/pytest -q $(ON_OLDEST)

soak: $(VENV)/test.installed $(KAFKA)
	KAFKA_JARS=$(KAFKA) $(BIN)/python -m benchmarks.soak

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@

$(KAFKA): tests/kafka/pom.xml
	rm -rf $@ $@.part
	mvn --batch-mode --quiet --file $< dependency:copy-dependencies -DoutputDirectory=$(CURDIR)/$@.part
	mv $@.part $@
