// Package doctest holds the tests of the manual: README.md and docs/*.md. A new
// page is found by itself. To try one on the servers of "make up", set the
// variables of docs/contributing.md and run
//
//	go test ./internal/dev/doctest -run 'TestPagesRun/outages.md'
//
// The numbers in the table of limits in docs/security.md must equal the constants
// that limits_test.go names for each row.
//
// # Blocks
//
// A fenced "sh" block is run, and a "go" block is compiled. Any other block fails
// unless a directive says what tests it. Relative links must lead to a file and
// heading that exist, and the README must link to every page.
//
// A page's blocks run in order, in a scratch folder that holds a copy of testdata/
// and a .env like that of "make up", for a realm and a database of the page's
// own. rbacctl is on PATH and in bin/. Shell blocks run under bash -euo pipefail.
// Exported variables, functions and the working directory carry over to the next
// block, and what was started with & lives until the page ends. The two tutorials
// start with no realm and no .env, so TestTutorial and TestMCPTutorial run them.
//
// A Go block is a whole file, or a fragment: declarations, then statements, which
// may return an error. A fragment need not import the standard library or our own
// packages, and may use these without declaring them:
//
//	ctx    a context.Context
//	token  $RBAC_TOKEN if the page has exported it, else alice_admin's token
//	cfg    the umaauthz.Config of the .env, under what the page has exported
//	authz  an Authorizer made from cfg, closed after the fragment
//
// All blocks that run are linked into one program, so keep side effects, such as
// defining flags, out of package-level variables.
//
// # Directives
//
// A directive is an HTML comment on a line of its own, before its block. A block
// may have several.
//
//	<!-- doctest: exit 1 -->
//
// These are the directives:
//
//	run [ARGS]       Run this Go block too.
//	exit N           The block's last command exits with N, not 0.
//	prints REGEXP    Its stdout and stderr match. ^ and $ hold for each line.
//	before COMMAND   Run this hidden shell command first, in the same shell.
//	after COMMAND    Run this hidden shell command afterwards; it must succeed.
//	given CODE       Add this hidden declaration to a Go fragment.
//	port N           In all of this page's blocks, a free port stands for N.
//	file PATH        Save the block under this name in the scratch folder.
//	output           The block's lines are, in this order, among those that the
//	                 latest block printed. "..." stands for any text in a line.
//	diagram          This "text" block is a drawing, with nothing to test.
//	excerpt PATH     Not run: it is a part of this tested file of the repository,
//	                 but for indentation.
//	covered-by NAME  Not run: NAME, such as "TestInstall" or "make demo", covers
//	                 it. That test, benchmark or target must exist.
package doctest
