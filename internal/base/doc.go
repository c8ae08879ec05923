// Package base groups the small packages that every other subsystem builds on. None of them knows
// how a permission is decided.
//
//   - httpx makes the HTTP clients for decision servers, and says which failures are an outage.
//   - jsonfile and yamlfile parse files that people edit, and name the line of each mistake.
//   - lazy compiles a regular expression at its first use.
//   - safetext makes untrusted text safe to show.
//   - serving is the shell of our servers: how they listen and how they stop.
//   - settings lists every environment variable with its flag, and parses their values.
//   - textfile reads, watches and writes small files.
//   - traceid carries the id of a trace from the guards to the audit trail.
//
// These packages may import each other, but nothing else from this module.
package base
