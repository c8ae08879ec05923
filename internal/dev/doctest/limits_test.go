package doctest

import (
	"go/constant"
	"go/token"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// limits has one entry for each row of the table of limits in docs/security.md, in the table's
// order. Rows are found by their place, so their words may change freely. An entry is a name for
// messages, then one Go expression for each number in the row's Limit cell. A constant is written
// as its package's directory, a dot and its name. "a = b" says that the number stands for both.
var limits = [][]string{
	{"token", "internal/keycloak/claims.MaxTokenBytes"},
	{"resource and scope", "internal/check/names.MaxBytes"},
	{"claims", "umaauthz.maxJSONBytes"},
	{"attributes", "umaauthz.maxJSONBytes"},
	{"pushed attributes", "internal/keycloak.maxPushedBytes"},
	{"token beside pushed attributes", "internal/keycloak.maxTokenField"},
	{"time of a check", "internal/base/settings.DefaultTimeout", "umaauthz.maxTimeout"},
	{"requests in flight", "internal/check/capacity.firstLimit", "umaauthz.defaultMaxInFlight"},
	{"waiting checks", "internal/check/capacity.maxWaiting", "internal/check/capacity.maxWaitingUnverified"},
	{"pairs in CheckAll", "umaauthz.maxPairs"},
	{"pairs in a batch", "umaauthz.batchSize"},
	{"single checks at once", "umaauthz.singlesAtOnce = umaauthz/openfga.listsAtOnce = umaauthz/authzen.singlesAtOnce"},
	{"detail", "umaauthz.maxDetailBytes"},
	{"cached allows", "umaauthz.defaultCacheMaxSize", "umaauthz.maxCacheMaxSize"},
	{"age of an allow", "umaauthz.defaultCacheTTL", "umaauthz.maxCacheTTL"},
	{"verified claims", "umaauthz.defaultCacheMaxSize", "umaauthz.maxRemembered", "umaauthz.maxRememberedToken", "umaauthz.usualToken"},
	{"engines", "umaauthz.maxEngines"},
	{"issuers", "umaauthz.maxOtherRealms"},
	{"key fetches", "internal/keycloak/trust.demandBurst", "internal/keycloak/trust.demandEvery"},
	{"age of keys", "internal/keycloak/trust.maxKeyAge"},
	{"probes", "internal/check/breaker.probeEvery"},
	{"shadow comparisons", "umaauthz.shadowBacklog", "umaauthz.shadowWorkers"},
	{"shadow log", "umaauthz.shadowLogBurst", "umaauthz.shadowLogsPerSecond"},
	{"reply headers", "internal/base/httpx.maxHeaderSize"},
	{"reply bodies", "internal/keycloak.maxReply", "internal/keycloak.maxListReply", "umaauthz/opa.maxReply", "umaauthz/openfga.maxReply = umaauthz/authzen.maxReply"},
	{"names in a Keycloak request", "internal/keycloak.maxPermissionBytes"},
	{"OpenFGA names", "umaauthz/openfga.maxUserBytes", "umaauthz/openfga.maxObjectRunes", "umaauthz/openfga.maxRelationRunes"},
	{"OpenFGA batch", "umaauthz/openfga.defaultBatchLimit", "umaauthz/openfga.maxBatchBytes"},
	{"OpenFGA stores", "umaauthz/openfga.maxStorePages"},
	{"AuthZEN batch", "umaauthz/authzen.maxBatch", "umaauthz/authzen.maxBatchAttributes"},
	{"AuthZEN list", "umaauthz/authzen.maxPages", "umaauthz/authzen.maxListed"},
	{"ledger", "internal/feed/ledger.maxEntries"},
	{"clients' names", "internal/feed/ledger.maxClients"},
	{"page of events", "internal/feed/events.pageSize"},
	{"seen events", "internal/feed/events.maxSeen"},
	{"lookups", "internal/feed/events.maxLookups"},
	{"lag", "internal/feed.MaxLag"},
	{"session time", "umaauthz.maxSessionTime"},
	{"lookback", "umaauthz.maxLookback"},
	{"service secret's file", "internal/keycloak/login.maxSecretFile"},
	{"published rules", "internal/feed/stream.maxRulesBytes"},
	{"stream's message", "internal/feed/stream.maxMessageBytes", "internal/feed/stream.maxAge"},
	{"relays", "internal/feed/stream.maxRelays", "internal/feed/stream.maxPublicKeys"},
	{"relay's key file", "internal/feed/stream.maxKeyFile"},
	{"object's scopes", "umaauthz/objects.maxScopes"},
	{"type and user's id", "internal/check/names.MaxBytes"},
	{"page of objects", "umaauthz/objects.defaultPageSize", "umaauthz/objects.maxPageSize"},
	{"reads for a page", "umaauthz/objects.maxReads"},
	{"clashing writes", "umaauthz/objects.attempts"},
	{"guarded path", "internal/guard/routes.MaxPathBytes"},
	{"route in an event", "internal/guard.maxRouteBytes"},
	{"request id", "internal/guard.maxRequestIDBytes"},
	{"remembered clients", "internal/guard.maxRememberedClients", "internal/guard.maxClientBytes"},
	{"serve's headers", "internal/base/serving.MaxHeaderBytes", "internal/base/serving.ReadTimeout"},
	{"TLS handshake", "internal/base/serving.ReadTimeout"},
	{"TLS files", "internal/base/serving.maxPEMBytes"},
	{"serve's whole request", "internal/base/serving.ReadTimeout + internal/guard/gateway.answerTime"},
	{"serve's connections", "internal/guard/gateway.budgetBytes"},
	{"serve's large requests", "internal/guard/gateway.largeBytes"},
	{"serve's memory", "internal/cli/servecmd.memoryLimit", "internal/cli/servecmd.bytesPerRoute", "internal/cli/servecmd.bytesPerCacheEntry", "internal/cli/servecmd.bytesForSync"},
	{"serve's idle connection", "internal/base/serving.IdleTimeout"},
	{"serve's body", "internal/guard/gateway.maxCheckBytes"},
	{"serve's gRPC message", "internal/guard/gateway.maxMessageBytes"},
	{"serve's gRPC streams", "internal/guard/gateway.maxStreams"},
	{"MCP body", "internal/guard/mcp.maxBodyBytes", "internal/guard/mcp/wire.maxDepth", "internal/guard/mcp/wire.maxRequestParts"},
	{"MCP bodies", "internal/guard/mcp.maxHeldBytes"},
	{"MCP name", "internal/guard/mcp/rules.maxNameBytes"},
	{"MCP subscriptions", "internal/guard/mcp.maxSubscriptions", "internal/guard/mcp.maxSubscriptionBytes"},
	{"MCP reply", "internal/guard/mcp.maxMessageBytes", "internal/guard/mcp/wire.maxReplyParts"},
	{"MCP page", "umaauthz.maxPairs"},
	{"MCP tasks", "internal/guard/mcp.maxKnownTasks"},
	{"MCP rules", "internal/guard/matrix.MaxFileSize", "internal/guard/mcp/rules.maxRows", "internal/guard/mcp/rules.maxWildRows"},
	{"MCP connections", "internal/cli/mcpcmd.maxConnections"},
	{"MCP client's time", "internal/cli/mcpcmd.clientTimeout"},
	{"remembered actors", "umaauthz.defaultCacheMaxSize", "umaauthz.actorBytes"},
	{"waiting events", "umaauthz/audit.defaultCapacity"},
	{"memory of waiting events", "umaauthz/audit.waitingBytes"},
	{"events in a write", "umaauthz/audit.batchSize", "umaauthz/audit.batchBytes", "umaauthz/audit.batchText"},
	{"writes at a time", "umaauthz/audit.maxWriters"},
	{"time of a write", "umaauthz/audit/mongoaudit.writeTimeout"},
	{"text field", "umaauthz/audit.maxText"},
	{"sink's panics", "umaauthz/audit.maxPanics"},
	{"repeated warnings", "umaauthz/audit.warnEvery"},
	{"Close", "umaauthz/audit.closeLimit"},
	{"spool", "umaauthz/audit.defaultSpoolBytes", "umaauthz.maxSpoolMB * (1 << 20)"},
	{"spool file", "internal/trail/spool.maxSegment"},
	{"metric series", "umaauthz/promauthz.roomPerClass"},
	{"nesting of files", "internal/base/yamlfile.maxDepth = internal/base/jsonfile.maxDepth"},
	{"YAML aliases", "internal/base/yamlfile.maxRepeated"},
	{"fallback rules", "internal/check/fallback.MaxFileBytes"},
	{"key files", "internal/keycloak/trust.MaxKeysBytes"},
	{"CA and env files", "internal/base/httpx.maxCAFile = internal/cli/envfile.MaxSize"},
	{"role table", "umaauthz/roletable.maxFileBytes", "umaauthz/roletable.maxEntries", "umaauthz/roletable.maxSpans"},
	{"routes", "internal/guard/matrix.MaxFileSize", "internal/guard/routes.MaxRows", "internal/guard/routes.MaxSegments", "internal/guard/routes.maxShapes"},
	{"secret file", "internal/cli/app.maxSecretFile"},
	{"claims and personas", "internal/cli/app.maxClaimsFile = internal/cli/personas.maxFileSize = internal/cli/personas.maxTokenFile"},
	{"token file", "internal/cli/app.maxTokenFile"},
	{"realm export", "internal/realm/export.MaxBytes"},
	{"realm in YAML", "internal/realm/export.MaxYAMLBytes"},
	{"filled text", "internal/realm/export.maxFilledBytes"},
	{"admin replies", "internal/realm/admin.maxReply", "internal/realm/admin.requestTimeout", "internal/realm/export.MaxBytes"},
	{"listed resources", "internal/cli/realmsource.maxResources"},
	{"nested groups", "internal/realm/admin.maxGroupDepth"},
	{"admin requests", "internal/realm/admin.concurrency"},
	{"refusals", "internal/realm/lint.maxRefusals"},
	{"nested policies", "internal/realm/eval.MaxNesting"},
	{"proof", "internal/realm/change.maxCases"},
	{"order of writes", "internal/realm/change.maxDeadEnds"},
	{"regex policy", "internal/realm/eval.maxShuffled"},
	{"remedies", "internal/realm/eval.maxRemedies", "internal/realm/eval.maxWays", "internal/realm/eval.maxChanges"},
	{"grants", "internal/realm/grants.MaxCells"},
	{"explanations", "internal/realm/grants.maxExplanations"},
	{"who-can", "internal/realm/grants.maxTries", "internal/realm/grants.maxCombinations"},
	{"listed changes", "internal/realm/grants.MaxLines", "internal/realm/grants.maxCircles"},
	{"matrix size", "internal/guard/matrix.MaxFileSize", "internal/cli/matrixcmd.maxCells", "internal/cli/matrixcmd.maxConcurrency"},
	{"time of a matrix request", "internal/cli/matrixcmd.serviceTimeout"},
	{"unanswered matrix requests", "internal/cli/matrixcmd.maxSilences"},
	{"mcp init", "internal/cli/mcpcmd/survey.maxOffers", "internal/cli/mcpcmd/survey.maxPages", "internal/cli/mcpcmd/survey.maxBytes", "internal/cli/mcpcmd/survey.maxTime"},
	{"doctor's MCP pairs", "internal/cli/doctor.maxMCPPairs"},
	{"audit filter", "internal/cli/auditcmd.maxFilter"},
	{"trail line", "internal/trail/trailread.maxLine"},
	{"sorted events", "internal/trail/trailread.sortMemory"},
	{"summary", "internal/cli/auditcmd.mostKeys"},
	{"parity cases", "internal/cli/parity.maxFileBytes", "internal/cli/parity.MaxCases", "internal/cli/paritycmd.maxRunners"},
	{"parity runner", "internal/cli/parity/runner.maxLine", "internal/cli/parity/runner.maxStream", "internal/cli/parity/runner.maxEvents"},
	{"parity records", "internal/cli/parity/wire.MaxRecorded", "internal/cli/parity/wire.maxBody", "internal/cli/parity/scratchdb.maxEvents"},
	{"parity's MongoDB", "internal/cli/parity/scratchdb.maxMessage"},
	{"stand-in's requests", "internal/standin.maxHeaderBytes", "internal/standin.maxFormBytes"},
	{"stand-in's form field", "internal/standin.maxParameterLength"},
	{
		"password hash", "internal/standin/filerealm.maxRounds", "internal/standin/filerealm.maxArgonPasses",
		"internal/standin/filerealm.maxArgonKiB * 1024", "internal/standin/filerealm.maxArgonLanes", "internal/standin/filerealm.maxHashBytes",
	},
}

func TestLimitsAreTheConstants(t *testing.T) {
	rows, code := limitRows(t), sourcePackages{}
	for i := range max(len(rows), len(limits)) {
		if i == len(limits) {
			t.Fatalf("this row has no entry in limits: %s", rows[i].text)
		}
		name, expressions := limits[i][0], limits[i][1:]
		if i == len(rows) {
			t.Fatalf("the entry %q has no row in the table", name)
		}
		row, numbers := rows[i].text, numberInCell.FindAllStringSubmatch(rows[i].limit, -1)
		if len(numbers) != len(expressions) {
			t.Errorf("the entry %q accounts for %d numbers, but its row has %d: %s", name, len(expressions), len(numbers), row)
		} else {
			for j, number := range numbers {
				for expression := range strings.SplitSeq(expressions[j], " = ") {
					want, got := valueOf(number[1], number[2]), code.eval(t, expression)
					if !constant.Compare(got, token.EQL, want) {
						t.Errorf("the entry %q: %s is %s, but its row says %q, which is %s: %s", name, expression, got.ExactString(), number[0], want.ExactString(), row)
					}
				}
			}
		}
		if t.Failed() && len(rows) != len(limits) {
			t.Fatalf("the table has %d rows and limits has %d entries: a row or an entry is missing here or just above", len(rows), len(limits))
		}
	}
}

type limitRow struct{ text, limit string }

// limitRows reads the rows under the heading "Limits". Each table there needs a column "Limit".
func limitRows(t *testing.T) (rows []limitRow) {
	t.Helper()
	_, section, found := strings.Cut(read(t, "docs/security.md"), "\n## Limits\n")
	if !found {
		t.Fatal(`docs/security.md has no heading "## Limits"`)
	}
	section, _, _ = strings.Cut(section, "\n## ")
	for _, table := range tableInPage.FindAllString(section, -1) {
		lines := strings.Split(strings.TrimSpace(table), "\n")
		column := slices.Index(cellBorder.Split(lines[0], -1), "Limit")
		for _, line := range lines[2:] {
			cells := cellBorder.Split(line, -1)
			if column < 0 || column >= len(cells) {
				t.Fatalf(`this row has no cell in a column "Limit": %s`, line)
			}
			rows = append(rows, limitRow{line, cells[column]})
		}
	}
	return rows
}

var (
	tableInPage = regexp.MustCompile(`(?m)(?:^\|.*\n?){2,}`)
	cellBorder  = regexp.MustCompile(` *\| *`)
	// numberInCell finds digits and the word after them. A number that is spelled out is prose.
	numberInCell = regexp.MustCompile(`\b(\d+(?:,\d{3})*(?:\.\d+)?)(?: ?([A-Za-z]+))?`)
)

// units are in bytes, and in nanoseconds as a time.Duration is.
var units = map[string]int64{
	"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "MB": 1e6, "million": 1e6,
	"millisecond": 1e6, "second": 1e9, "minute": 60e9, "hour": 3600e9, "day": 24 * 3600e9,
}

// valueOf is the value of a number. A word that is no unit, such as "rows", changes nothing.
func valueOf(digits, word string) constant.Value {
	value := constant.MakeFromLiteral(strings.ReplaceAll(digits, ",", ""), token.FLOAT, 0)
	if unit, ok := units[strings.TrimSuffix(word, "s")]; ok {
		return constant.BinaryOp(value, token.MUL, constant.MakeInt64(unit))
	}
	return value
}
