SERVERS       := go run ./internal/dev/cmd/servers
GOLANGCI_LINT ?= golangci-lint
APIDIFF       := go run golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5
PYTHON        ?= python3
PKG           ?= ./...
BENCH         ?= .

.PHONY: help demo build up down test chaos bench lint api parity helpers

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-7s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Tour the library on a stand-in Keycloak; needs only Go
	@go run ./internal/dev/cmd/demo

build: ## Build bin/rbacctl
	go build -o bin/rbacctl ./cmd/rbacctl

up: ## Start a real Keycloak and MongoDB on loopback, and write .env; VALKEY=1 adds Valkey
	@$(SERVERS) up $(if $(filter-out 0,$(VALKEY)),valkey)

down: ## End those servers and delete their data
	@$(SERVERS) down

test: helpers engines ## Run all tests, with the race detector, on real servers of their own
	$(SERVERS) run -- $(MAKE) --no-print-directory test-modules

# The first build of OPA and OpenFGA takes minutes, which must not count against a test's time limit.
.PHONY: engines
engines:
	$(SERVERS) install

# The examples are a module of their own, which ./... does not reach. Both share one set of servers.
.PHONY: test-modules
test-modules:
	go test -race -count=1 -timeout=15m $(TESTFLAGS) $(PKG)
ifeq ($(PKG),./...)
	go -C examples test -race -count=1 -timeout=15m $(TESTFLAGS) ./...
endif

chaos: ## Break real servers and the service under load, and judge every answer
	$(SERVERS) run -- go test -count=1 -v -timeout=18m -run '^TestChaos' ./internal/dev/chaos -full

# Tests run Keycloak without Java's optimising compiler, to start sooner. A
# benchmark must not: a slow server would flatter every ratio.
BENCH_PKG = $(if $(filter ./...,$(PKG)),$(sort $(dir $(shell grep -rl --include='*_test.go' '^func Benchmark' ./internal ./umaauthz))),$(PKG))
bench: helpers engines ## Run the benchmarks on real servers, and print each target beside its floor
	UMAAUTHZ_JAVA_OPTS="-XX:TieredStopAtLevel=4 $$UMAAUTHZ_JAVA_OPTS" go run ./internal/dev/cmd/benchtable \
		$(SERVERS) run -- go test -v -p=1 -vet=off -run '^$$' -bench '$(BENCH)' -benchtime=2s -timeout=30m $(TESTFLAGS) $(BENCH_PKG)

lint: helpers api ## Run apidiff, go vet, golangci-lint, Biome, tsc, ruff and mypy
	go vet $(PKG)
	@command -v $(GOLANGCI_LINT) >/dev/null || { echo "golangci-lint is missing: install version 2.12 or later (Homebrew and conda-forge have it)" >&2; exit 1; }
	$(GOLANGCI_LINT) run $(PKG)
ifeq ($(PKG),./...)
	cd examples && go vet ./... && $(GOLANGCI_LINT) run ./...
endif
	cd parity/ts && npm run --silent lint
	cd internal/realm/grants/page && ../../../../parity/ts/node_modules/.bin/biome check --error-on-warnings
	cd parity/py && .venv/bin/ruff check && .venv/bin/ruff format --check && .venv/bin/mypy

# apidiff exits with 0 whatever it finds, so we look for its findings, which start with a dash.
api: ## Fail if the exported Go API would break a program written against a release
	@for baseline in testdata/released/*/api.zip; do \
		report=$$($(APIDIFF) -m -incompatible $$baseline github.com/umaauthz/rbac 2>&1) || { echo "$$report" >&2; exit 1; }; \
		if echo "$$report" | grep '^- '; then echo "The API is incompatible with $$baseline" >&2; exit 1; fi; \
	done

parity: helpers ## Compare Go, TypeScript and Python on a real Keycloak and MongoDB
	$(SERVERS) run -- go test -count=1 -v -run '^TestParity' ./parity

# A language that is missing is passed over here, and its tests say that they were skipped.
helpers: ## Install and build the TypeScript and Python reference helpers
	@if command -v npm >/dev/null; then $(MAKE) -s parity/ts/dist/runner.js; fi
	@if $(PYTHON) -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then $(MAKE) -s parity/py/.venv/installed; fi

parity/ts/node_modules/.package-lock.json: parity/ts/package-lock.json
	cd parity/ts && npm ci --ignore-scripts --no-audit --no-fund

parity/ts/dist/runner.js: parity/ts/node_modules/.package-lock.json parity/ts/tsconfig.json $(wildcard parity/ts/src/*.ts)
	cd parity/ts && npm run --silent build

parity/py/.venv/installed: parity/py/requirements.txt
	$(PYTHON) -m venv --clear parity/py/.venv
	parity/py/.venv/bin/pip install --quiet --disable-pip-version-check --no-deps -r $<
	touch $@
