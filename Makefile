SERVERS       := go run ./internal/dev/cmd/servers
GOLANGCI_LINT ?= golangci-lint
APIDIFF       := go run golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5
PYTHON        ?= python3
PKG           ?= ./...
BENCH         ?= .
INTEROP       := examples/mcp/interop

.PHONY: help demo build dist up down test chaos bench lint api parity conformance helpers

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-11s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Tour the library on a stand-in Keycloak; needs only Go
	@go run ./internal/dev/cmd/demo

build: ## Build bin/rbacctl
	go build -o bin/rbacctl ./cmd/rbacctl

dist: ## Build the release archives in dist/; TARGETS=linux/amd64 narrows them, and VERSION names them
	go run ./internal/dev/cmd/dist -version '$(VERSION)' $(TARGETS)

up: ## Start a real Keycloak and MongoDB on loopback, and write .env; VALKEY=1 adds Valkey
	@$(SERVERS) up $(if $(filter-out 0,$(VALKEY)),valkey)

down: ## End those servers and delete their data
	@$(SERVERS) down

# In a whole run the shared Keycloak works for minutes, which repays a sparing use of Java's optimising
# compiler. One that a test starts for itself does not, so the tests get the caller's own flags.
LONG_RUN := -XX:TieredStopAtLevel=4 -XX:Tier4InvocationThreshold=15000 -XX:Tier4MinInvocationThreshold=2000 \
	-XX:Tier4CompileThreshold=40000 -XX:MaxInlineLevel=5 -XX:FreqInlineSize=100 -XX:InlineSmallCode=1000
test: helpers engines ## Run all tests, with the race detector, on real servers of their own
	UMAAUTHZ_JAVA_OPTS="$(if $(filter ./...,$(PKG)),$(LONG_RUN)) $$UMAAUTHZ_JAVA_OPTS" $(SERVERS) run -- \
		env UMAAUTHZ_JAVA_OPTS="$$UMAAUTHZ_JAVA_OPTS" $(MAKE) --no-print-directory test-modules

# The first build of OPA and OpenFGA takes minutes, which must not count against a test's time limit.
.PHONY: engines
engines:
	$(SERVERS) install

# "make lint" runs go vet, and only a debugger reads DWARF. By default the race detector sleeps
# for a second as each package ends.
GO_TEST = GORACE="atexit_sleep_ms=0 $$GORACE" go -C $(1) test -race -vet=off -gcflags=github.com/umaauthz/rbac/...=-dwarf=false \
	-count=1 -timeout=15m $(TESTFLAGS)

# The examples are a module of their own, which ./... does not reach. Both share one set of servers.
.PHONY: test-modules
test-modules:
	$(call GO_TEST,.) $(PKG)
ifeq ($(PKG),./...)
	$(call GO_TEST,examples) ./...
endif

chaos: ## Break real servers and the service under load, and judge every answer
	$(SERVERS) run -- go test -count=1 -v -timeout=18m -run '^TestChaos' ./internal/dev/chaos -full

# Tests hold back Java's optimising compiler, so that Keycloak starts sooner. A
# benchmark must not: a slow server would flatter every ratio.
BENCH_PKG = $(if $(filter ./...,$(PKG)),$(sort $(dir $(shell grep -rl --include='*_test.go' '^func Benchmark' ./internal ./umaauthz))),$(PKG))
bench: helpers engines ## Run the benchmarks on real servers, and print each target beside its floor
	UMAAUTHZ_JAVA_OPTS="-XX:TieredStopAtLevel=4 $$UMAAUTHZ_JAVA_OPTS" go run ./internal/dev/cmd/benchtable \
		$(SERVERS) run -- go test -v -p=1 -vet=off -run '^$$' -bench '$(BENCH)' -benchtime=2s -timeout=60m $(TESTFLAGS) $(BENCH_PKG)

# With these settings the linters reuse the packages that the tests compile for rbacctl.
lint: export CGO_ENABLED = 0
lint: export GOFLAGS := $(shell go env GOFLAGS) -trimpath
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
	cd $(INTEROP)/ts && PATH="$(CURDIR)/parity/ts/node_modules/.bin:$$PATH" && biome check --error-on-warnings && tsc
	cd $(INTEROP)/py && PATH="$(CURDIR)/parity/py/.venv/bin:$$PATH" && ruff check && ruff format --check && mypy

# apidiff exits with 0 whatever it finds, so we look for its findings, which start with a dash.
api: ## Fail if the exported Go API would break a program written against a release
	@for baseline in testdata/released/*/api.zip; do \
		report=$$($(APIDIFF) -m -incompatible $$baseline github.com/umaauthz/rbac 2>&1) || { echo "$$report" >&2; exit 1; }; \
		if echo "$$report" | grep '^- '; then echo "The API is incompatible with $$baseline" >&2; exit 1; fi; \
	done

parity: helpers ## Compare Go, TypeScript and Python on a real Keycloak and MongoDB
	$(SERVERS) run -- go test -count=1 -v -run '^TestParity' ./parity

conformance: helpers ## Run the MCP conformance suite with and without the guard, and compare
	$(SERVERS) run -- go -C examples test -count=1 -v -run '^TestConformance' ./mcp/interop -conformance

# A language that is missing is passed over here, and its tests say that they were skipped.
helpers: ## Install the TypeScript and Python reference helpers, and the MCP SDKs to test with
	@if command -v npm >/dev/null; then $(MAKE) -s parity/ts/dist/runner.js $(INTEROP)/ts/node_modules/.package-lock.json; fi
	@if $(PYTHON) -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then $(MAKE) -s parity/py/.venv/installed $(INTEROP)/py/.venv/installed; fi

# An older npm warns of the packages that need Node 22, but the tests find one to run them.
parity/ts/node_modules/.package-lock.json $(INTEROP)/ts/node_modules/.package-lock.json: %/node_modules/.package-lock.json: %/package-lock.json
	cd $* && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error

parity/ts/dist/runner.js: parity/ts/node_modules/.package-lock.json parity/ts/tsconfig.json $(wildcard parity/ts/src/*.ts)
	cd parity/ts && npm run --silent build

parity/py/.venv/installed $(INTEROP)/py/.venv/installed: %/.venv/installed: %/requirements.txt
	$(PYTHON) -m venv --clear $*/.venv
	$*/.venv/bin/pip install --quiet --disable-pip-version-check --no-deps -r $<
	touch $@
