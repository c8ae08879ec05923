version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gocritic
    - gosec
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    # What each subsystem may import of ours; its doc.go says the same. Tests may import anything.
    depguard:
      rules:
        base:
          files: ["**/internal/base/**", "!$test"]
          list-mode: lax
          deny: &ours [{pkg: github.com/umaauthz/rbac/, desc: "see the subsystem's doc.go"}]
          allow:
            - github.com/umaauthz/rbac/internal/base
        check:
          files: ["**/internal/check/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - github.com/umaauthz/rbac/internal/check
            - github.com/umaauthz/rbac/internal/base
            - github.com/umaauthz/rbac/schemas
        keycloak:
          files: ["**/internal/keycloak/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - github.com/umaauthz/rbac/internal/keycloak
            - github.com/umaauthz/rbac/internal/base
            - github.com/umaauthz/rbac/internal/check/names
        trail:
          files: ["**/internal/trail/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - github.com/umaauthz/rbac/internal/trail
            - github.com/umaauthz/rbac/internal/base
            - github.com/umaauthz/rbac/schemas
            - github.com/umaauthz/rbac/umaauthz/audit$
        realm:
          files: ["**/internal/realm/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - github.com/umaauthz/rbac/internal/realm
            - github.com/umaauthz/rbac/internal/base
            - github.com/umaauthz/rbac/internal/check
            - github.com/umaauthz/rbac/internal/keycloak
        feed:
          files: ["**/internal/feed/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - github.com/umaauthz/rbac/internal/feed
            - github.com/umaauthz/rbac/internal/base
            - github.com/umaauthz/rbac/internal/check
            - github.com/umaauthz/rbac/internal/keycloak
            - github.com/umaauthz/rbac/internal/realm
        standin:
          files: ["**/internal/standin/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - github.com/umaauthz/rbac/internal/standin
            - github.com/umaauthz/rbac/internal/base
            - github.com/umaauthz/rbac/internal/check
            - github.com/umaauthz/rbac/internal/keycloak
            - github.com/umaauthz/rbac/internal/realm
        guard:
          files: ["**/internal/guard/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - github.com/umaauthz/rbac/internal/guard
            - github.com/umaauthz/rbac/internal/base
            - github.com/umaauthz/rbac/internal/check
            - github.com/umaauthz/rbac/internal/keycloak/claims
            - github.com/umaauthz/rbac/umaauthz$
        product:
          files: ["$all", "!$test", "!**/internal/dev/**"]
          deny:
            - {pkg: github.com/umaauthz/rbac/internal/dev, desc: only tests may import the test rigs}
            - {pkg: go.mongodb.org/mongo-driver/v2/x, desc: the driver promises no stability there}
        below-the-command-line:
          files: ["$all", "!$test", "!**/internal/dev/**", "!**/internal/cli/**", "!**/cmd/rbacctl/**"]
          deny:
            - {pkg: github.com/umaauthz/rbac/internal/cli, desc: only rbacctl may import the command line}
            - {pkg: github.com/spf13, desc: cobra stays in internal/cli}
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling # unchecked Close, Flush, Remove and printing
    rules:
      # A message may start with a product's name.
      - linters: [staticcheck]
        text: "ST1005"
        source: '"(Keycloak|MongoDB|OpenFGA)'
      # Tests hold made-up secrets, seeded randomness and files of their own.
      - path: _test\.go$
        linters: [gosec, unparam]
      # Development tools run programs and open files that the developer names.
      - path: (^|/)internal/dev/(devserver|testenv|cmd/servers|cmd/dist)/
        linters: [gosec]
        text: "G(101|204|304|404|702|703|704):"

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [github.com/umaauthz/rbac]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
