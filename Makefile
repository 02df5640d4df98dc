# Every target sets up what it needs in .venv. It takes Python 3.11 to 3.13 and a C compiler.
PYTHON ?= python3
VENV := $(CURDIR)/.venv
export PATH := $(VENV)/bin:$(PATH)

LIBRARY := python/almanac/_native/libalmanac.$(if $(filter Darwin,$(shell uname -s)),dylib,so)
GO_SOURCES := $(shell find gocore pyapi -name '*.go' -o -name '*.s') go.mod
KERNELS := gocore/internal/kernel
STATICCHECK := $(VENV)/bin/staticcheck
RUN := PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -u
NAMASTER := OMP_NUM_THREADS=1 $(subst =tests,=tests:.cache/namaster,$(RUN))
# Page faults would otherwise double ducc0's time.
TIMED := GLIBC_TUNABLES=glibc.malloc.mmap_max=0:glibc.malloc.trim_threshold=17179869184

.PHONY: demo test install-tests test-long test-studies docs wheel lint check-asm test-go test-python test-arviz1 test-oldest test-arm test-avx512 fuzz notebooks manual ship \
	bench bench-operator bench-avx2 bench-step bench-samplers bench-tail bench-estimate bench-planck \
	bench-points bench-files bench-maps bench-cosmos bench-parameters bench-shear bench-cores bench-euclid bench-sizes bench-python validate paper survey

demo: $(LIBRARY)
	@$(VENV)/bin/almanac demo

# Stale assembly is rewritten as it is checked, so that comes first. The rest run side by side.
test: install-tests check-asm
	$(MAKE) --no-print-directory --jobs 2 test-python lint test-go docs

install-tests: $(VENV)/with-test $(STATICCHECK) $(LIBRARY)
	go test -run '^$$' ./... >/dev/null && GOOS=darwin GOARCH=arm64 go build ./gocore/... # compiles Go's libraries
	bash .ci/arviz1 --install
	bash .ci/oldest --install

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet hatchling
	$(RUN) pyapi/build_hook.py | xargs $(VENV)/bin/pip install --quiet hatchling
	$(VENV)/bin/pip install --quiet --editable .
	touch $@

$(VENV)/with-%: $(VENV)/installed
	$(VENV)/bin/pip install --quiet --editable '.[$*]'
	touch $@

$(LIBRARY): $(GO_SOURCES) $(VENV)/installed
	go build -buildmode=c-shared -o $@ ./pyapi
	rm -f $(basename $@).h

$(STATICCHECK): | $(VENV)/installed
	GOBIN=$(VENV)/bin go install honnef.co/go/tools/cmd/staticcheck@v0.7.0

lint: $(VENV)/with-test $(STATICCHECK)
	test -z "$$(gofmt -l gocore pyapi | tee /dev/stderr)"
	go vet ./... && GOOS=darwin GOARCH=arm64 go vet ./gocore/... && go vet -C $(KERNELS)/generate .
	$(STATICCHECK) ./... && cd $(KERNELS)/generate && $(STATICCHECK) .
	ruff check . && ruff format --check .
	$(RUN) -m mypy
	lint-imports --no-cache --no-logo

check-asm: $(VENV)/installed
	before="$$(cksum $(KERNELS)/*.s $(KERNELS)/*.go)" && go generate ./$(KERNELS) && \
		test "$$before" = "$$(cksum $(KERNELS)/*.s $(KERNELS)/*.go)"

test-go: $(VENV)/installed
	go test ./...

test-python: $(VENV)/with-test $(LIBRARY)
	$(RUN) -m pytest -q -n auto --maxprocesses 4 --dist loadfile -rs

test-long: $(VENV)/with-test $(LIBRARY) test-arviz1 test-oldest
	go test -race -short ./...
	$(RUN) -m pytest -q -n auto --maxprocesses 4 -m 'long and not study'

test-studies: $(VENV)/with-test $(LIBRARY)
	$(RUN) -m pytest -q -n auto --maxprocesses 4 -m study

test-arviz1: $(LIBRARY)
	bash .ci/arviz1

test-oldest: $(LIBRARY)
	bash .ci/oldest

test-arm: $(VENV)/installed
	command -v qemu-aarch64 || { apt-get update && apt-get install -y qemu-user; }
	GOARCH=arm64 go test -exec qemu-aarch64 ./gocore/...

test-avx512: $(VENV)/installed
	bash .ci/avx512

fuzz: $(VENV)/installed
	go test ./gocore/store -run '^$$' -fuzz Checkpoint -fuzztime 40s -fuzzminimizetime 1s
	go test ./gocore/store -run '^$$' -fuzz Manifest -fuzztime 20s -fuzzminimizetime 1s

notebooks: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/helpers/run_notebook.py notebooks/*.ipynb

manual: $(VENV)/with-test $(LIBRARY)
	$(RUN) -m helpers.pages cmb.md maps.md band-powers.md parameters.md store.md survey-files.md:1

docs: $(VENV)/with-test
	sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	cp build/site/README.html build/site/index.html

wheel: $(VENV)/with-wheel
	bash .ci/wheel . dist

ship: $(VENV)/with-wheel
	bash .ci/ship

# ducc0 is compiled for this processor, and again without AVX-512. Each takes several minutes.
.cache/ducc-native .cache/ducc-avx2: | $(VENV)/installed
	CXXFLAGS=$(if $(findstring avx2,$@),-mno-avx512f) \
		$(VENV)/bin/pip install --quiet --no-cache-dir --no-deps --no-binary ducc0 --target $@ ducc0

.cache/namaster: | $(VENV)/installed
	bash .ci/namaster $@

bench: $(addprefix bench-,planck cosmos shear sizes samplers operator step estimate cores euclid parameters)

bench-operator: $(LIBRARY) .cache/ducc-native
	$(TIMED) $(subst =tests,=tests:.cache/ducc-native,$(RUN)) tests/benchmarks/operator_speed.py

bench-avx2: $(LIBRARY) .cache/ducc-avx2
	$(TIMED) ALMANAC_KERNELS=avx2 $(subst =tests,=tests:.cache/ducc-avx2,$(RUN)) tests/benchmarks/operator_speed.py

bench-step: $(LIBRARY) .cache/ducc-native
	$(TIMED) $(subst =tests,=tests:.cache/ducc-native,$(RUN)) tests/benchmarks/step_speed.py
	go test ./gocore/chain -run '^$$' -bench Step -benchtime 78x

bench-samplers: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/benchmarks/efficiency.py

bench-tail: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/benchmarks/tail_cost.py

bench-estimate: $(VENV)/with-test $(LIBRARY) .cache/namaster
	$(NAMASTER) tests/benchmarks/estimate_speed.py

bench-points: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/benchmarks/points_speed.py

bench-files: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/benchmarks/files_speed.py

bench-maps: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/benchmarks/kept_maps.py

bench-cosmos: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/benchmarks/cosmos.py

bench-parameters: $(VENV)/with-test $(VENV)/with-studies $(LIBRARY)
	$(RUN) tests/benchmarks/parameter_calls.py

bench-cores: $(VENV)/with-test $(VENV)/with-studies $(LIBRARY)
	$(RUN) tests/benchmarks/many_cores.py

bench-euclid: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/benchmarks/euclid_size.py

bench-planck: $(LIBRARY)
	$(RUN) tests/benchmarks/planck_size.py

bench-sizes: $(LIBRARY)
	$(RUN) tests/benchmarks/sizes.py

bench-python: $(VENV)/with-test $(LIBRARY)
	$(RUN) tests/benchmarks/python_speed.py

validate: test-studies $(addprefix validate-,coverage glass splits fmi parameters routes camb kills estimate_kills ess smica bands sacc warnings points randoms covariance patch precision)

validate-points validate-randoms: validate-%: $(VENV)/with-test $(VENV)/with-studies $(LIBRARY) .cache/namaster
	$(NAMASTER) tests/studies/$*_study.py

validate-%: $(VENV)/with-test $(VENV)/with-studies $(LIBRARY)
	$(RUN) tests/studies/$*_study.py

survey: $(VENV)/with-test $(VENV)/with-studies $(LIBRARY)
	$(RUN) tests/studies/survey_study.py

bench-shear: $(VENV)/with-test $(VENV)/with-studies $(LIBRARY)
	$(RUN) tests/benchmarks/survey_cost.py

paper: $(VENV)/with-studies $(LIBRARY)
	$(RUN) tests/studies/paper_experiment.py

.SECONDARY:
