SERVERS       := go run ./internal/cmd/servers
GOLANGCI_LINT ?= golangci-lint
PKG           ?= ./...
BENCH         ?= .

.PHONY: help demo build up down test bench lint

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-6s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Tour the library on a stand-in Keycloak; needs only Go
	@go run ./internal/cmd/demo

build: ## Build bin/rbacctl
	go build -o bin/rbacctl ./cmd/rbacctl

up: ## Start a real Keycloak and MongoDB on loopback, and write .env
	@$(SERVERS) up

down: ## End those servers and delete their data
	@$(SERVERS) down

test: ## Run all tests, with the race detector, on real servers of their own
	$(SERVERS) run -- go test -race -count=1 -timeout=15m $(TESTFLAGS) $(PKG)

# Tests run Keycloak without Java's optimising compiler, to start sooner. A
# benchmark must not: a slow server would flatter every ratio.
bench: ## Run the benchmarks, one package at a time, on real servers
	UMAAUTHZ_JAVA_OPTS="-XX:TieredStopAtLevel=4 $$UMAAUTHZ_JAVA_OPTS" \
		$(SERVERS) run -- go test -p=1 -run '^$$' -bench '$(BENCH)' -timeout=30m $(TESTFLAGS) $(PKG)

lint: ## Run go vet and golangci-lint
	go vet $(PKG)
	@command -v $(GOLANGCI_LINT) >/dev/null || { echo "golangci-lint is missing: install version 2.12 or later (Homebrew and conda-forge have it)" >&2; exit 1; }
	$(GOLANGCI_LINT) run $(PKG)
