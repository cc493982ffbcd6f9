PYTHON ?= python3
TRIALS ?= 1000
OUT ?= results
BIN := .venv/bin
PAPER := case1 case2 case3 weaker_gmn
BEYOND := field stress hardware nested paths

REAL_SETS := usrp_wifi powder intel_wifi rfsoc rfsoc_sums radar_noise amino_emission amino_excitation \
	submarine sonar_covariances radar_reflectors
SEVERAL_SETS := beacons cylinders talker_bins jammer_background beacon_background

.PHONY: install test quick reproduce score bench studies fit gallery docs

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

# Few of these packages' modules are ever imported, so Python compiles them as needed, and keeps the result.
unexport PYTHONDONTWRITEBYTECODE
.venv/installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e ".[cluster,dev]"
	touch .venv/installed $@

# A few tests run first, beside mypy, so that modules and loops are compiled once and not in each process.
# Three processes keep two cores busy, since many tests wait on others.
test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pytest -q -m first & $(BIN)/mypy && wait $$!
	$(BIN)/pytest -q -m "not first" -n 3 --dist worksteal

quick: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

reproduce: .venv/installed
	$(BIN)/sedan run $(PAPER:%=configs/%.yaml) --trials $(TRIALS) --out "$(OUT)"
	$(BIN)/sedan plot $(PAPER:%="$(OUT)/%.csv")
	$(BIN)/sedan angles --out "$(OUT)/figures"
	$(BIN)/sedan compare "$(OUT)" --readme
	@printf '\n%s\n\n' "The paper's figures and tables are ready: see $(OUT)/README.md and $(OUT)/figures/. Our own experiments follow."
	$(BIN)/sedan run $(BEYOND:%=configs/%.yaml) --trials $(TRIALS) --out "$(OUT)"
	$(BIN)/sedan plot $(BEYOND:%="$(OUT)/%.csv")
	$(BIN)/sedan compare "$(OUT)" --readme > /dev/null

# The real sets are other people's recordings, and docs/auto.md names their origins.
score: .venv/installed
	$(if $(DATA),,$(error name the folder of the real sets, as in: make score DATA=recordings))
	$(BIN)/sedan score $(REAL_SETS:%="$(DATA)/%.npz") --out scores --name real
	$(if $(SEVERAL),$(BIN)/sedan score $(SEVERAL_SETS:%="$(SEVERAL)/%.npz") --out scores --name several)

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

docs: .venv/installed-dev
	$(BIN)/python -m docs.tools.reference
	$(BIN)/python -m docs.tools.sedan_figure
	$(BIN)/python -m docs.tools.tutorial

# Runs the page's own commands.
gallery: .venv/installed-dev
	grep -E '^(sedan|python) ' docs/gallery.md | PATH="$(BIN):$$PATH" sh -e
	mkdir -p docs/gallery && cp gallery/figures/*.png docs/gallery/

# All three networks, or one, as in: make fit METHOD=paths. That one reads auto, so fit it again after auto.
fit: .venv/installed-dev
	set -e; for method in $(or $(METHOD),auto paths wideband); do $(BIN)/python -m training.fit_$$method; done

studies: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed.drivers
	$(BIN)/python -m benchmarks.accuracy.false_alarms
	$(BIN)/python -m benchmarks.accuracy.thresholds
	$(BIN)/python -m benchmarks.accuracy.random_family
	$(BIN)/python -m benchmarks.accuracy.hardware
	$(BIN)/python -m benchmarks.accuracy.repairs $(wildcard $(DATA:%=%/*.npz) $(SEVERAL:%=%/*.npz))
	$(BIN)/python -m benchmarks.accuracy.background
	$(BIN)/python -m benchmarks.accuracy.plane_waves
	$(BIN)/python -m benchmarks.accuracy.talkers
	$(BIN)/python -m benchmarks.accuracy.recorders $(SOUNDS)
	$(BIN)/python -m benchmarks.accuracy.limits $(RECORDING)
