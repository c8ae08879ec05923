version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - gocritic
    - gosec
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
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
      - path: (^|/)internal/dev/(devserver|testenv|cmd/servers)/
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
