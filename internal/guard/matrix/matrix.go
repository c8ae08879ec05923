// Package matrix reads an access matrix: who may call which route, in the format of CAIPE's
// rbac-matrix.yaml, with any persona names. It imports nothing of the library or the command line.
package matrix

import (
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
)

// MaxFileSize holds some 25,000 rows of six personas.
const MaxFileSize = 16 << 20

// MethodRPC is the method of a row that is no HTTP route.
const MethodRPC = "rpc"

// A Matrix is a loaded file.
type Matrix struct {
	Rows     []Row
	Personas []string  // in the order in which they first appear
	Warnings []Problem // unknown fields and reasons, each once
}

// A Row is a route, the pair that guards it, and what each persona gets.
type Row struct {
	ID, Surface     string
	Method          string // in capitals, or MethodRPC
	Path            string // may hold placeholders; see ReplacePath
	Resource, Scope string // not judged by any name rules; the resource may hold {name}, and the scope be names.NoScope
	Pending         bool
	Expectations    []Expectation
	Line            int

	node *yamlfile.Node
}

// An Expectation is what one persona gets on one row.
type Expectation struct {
	Persona    string
	Status     int
	Reason     string // empty if the file gives none, or one that no check gives
	SkipReason string // if set, it is not checked
	Line       int
}

// Decision returns what a permission check must answer. If the expectation has a reason, that decides,
// so a 404 with the reason OK is an allowed request that found nothing. An empty reason in the result
// means that any allow will do. ok is false if nothing follows for the check, as for a 404 without a
// reason.
func (e Expectation) Decision() (allowed bool, reason string, ok bool) {
	switch {
	case e.Reason != "":
		return strings.HasPrefix(e.Reason, "OK"), e.Reason, true
	case e.Status < 400:
		return true, "", true
	case e.Status == 401:
		return false, "DENY_INVALID_TOKEN", true
	case e.Status == 403:
		return false, "DENY_NO_CAPABILITY", true
	case e.Status == 503:
		return false, "DENY_PDP_UNAVAILABLE", true
	}
	return false, "", false
}

// Load reads a matrix. It fails on any mistake that makes a row's meaning unclear. Other departures
// from the schema are left for Lint to report.
func Load(path string) (*Matrix, error) { return yamlfile.Load(path, MaxFileSize, FromNode) }

// FromNode is Load for a file that is parsed already.
func FromNode(root *yamlfile.Node) (*Matrix, error) {
	m, problems := decode(root)
	switch len(problems) {
	case 0:
		return m, nil
	case 1:
		return nil, yamlfile.Errorf(problems[0].Line, "%s", problems[0].Text())
	}
	return nil, yamlfile.Errorf(problems[0].Line, "%s (and %d more; 'rbacctl matrix lint' lists them)", problems[0].Text(), len(problems)-1)
}

// Is reports whether a parsed file is meant as a matrix: one of its routes has expectations.
func Is(root *yamlfile.Node) bool {
	routes := root.Get("routes")
	if routes == nil {
		return false
	}
	rows, _ := routes.Items()
	for _, row := range rows {
		if row.Get("expectations") != nil {
			return true
		}
	}
	return false
}
