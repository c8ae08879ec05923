package main

func times(limit float64) figure { return figure{"x-floor", "times", atMost, limit} }

func shown(unit, words string) figure { return figure{unit: unit, words: words} }

func of(work, floor, benchmark string, figures ...figure) row {
	return row{work, floor, benchmark, figures}
}

// rows lists the speed targets. A benchmark is identified by the last part of its package's path and
// its name.
func rows() []row {
	const (
		hash, post = "one SHA-256 of the token", "the same POST, kept alive"
		rsa, raw   = "one RSA signature check", "a raw request and one signature check"
		read       = "reading the files"
		bareProxy  = "a bare reverse proxy"
		fewObjects = "the same with 100 objects"
	)
	gigabyte := figure{"peak-MB", "MB", atMost, 1000}
	noAllocation, peer := figure{"allocs/check", "allocations", atMost, 0}, shown("x-floor", "times")
	scaling := []figure{shown("gain", "times one core"), shown("floor-gain", "for the hash"), {"of-floor", "of the floor", atLeast, 0.85}}
	unhurt := []figure{{"%-answered", "% answered", atLeast, 99}, {"passed", "wrongly passed", atMost, 0}}
	refusal := []figure{shown("median-ms", "ms median"), {"p99-ms", "ms at the 99th percentile", atMost, 1000}, shown("most-ms", "ms the slowest")}
	// The limit is 2 times, or 1.2 times the growth of the raw requests if that is more.
	growth := []figure{shown("x-floor", "times"), shown("raw-x", "for the raw requests"), {"of-limit", "of the limit", atMost, 1}}
	traffic := func(fleet string, more ...figure) []figure {
		return append(more, shown(fleet+"requests/s", "requests a second"), shown(fleet+"feed/s", "of them the relay's"),
			shown(fleet+"checks/s", "checks a second"), figure{fleet + "wrong", "wrong or unanswered", atMost, 0})
	}
	return []row{
		of("Cached check, audit off, one token", hash, "bench.Cached/OneToken", times(1.3), noAllocation),
		of("Cached check, audit off, cycling through 10,000", hash, "bench.Cached/Cycling", times(1.5), noAllocation),
		of("Cached check, audit on, the caller's path", hash, "bench.Cached/AuditOn", times(1.8), figure{"dropped", "dropped", atMost, 0}),
		of("Cached checks on all cores, cycling", "how SHA-256 scales", "bench.Cached/AllCores", scaling...),
		of("Cached checks on all cores, all with one token", "how SHA-256 scales", "bench.Cached/AllCoresOneToken",
			scaling[0], scaling[1], shown("of-floor", "of the floor")),
		of("Uncached check, real Keycloak", post, "bench.Keycloak/Uncached", times(1.08)),
		of("1,000 identical checks at once, cold", "", "bench.Keycloak/Cold", figure{"requests", "request(s)", atMost, 1}),
		of("Audit into real MongoDB, sustained, none dropped", "raw `InsertMany` of 1,000", "mongoaudit.Sustained",
			shown("events/s", "events a second"), figure{"of-InsertMany", "of its rate", atLeast, 0.7}),
		of("Audit, 20,000 events a second, MongoDB replying after 500 ms", "", "mongoaudit.Distant/Memory", figure{"dropped", "dropped", atMost, 0}),
		of("The same with a spool", "", "mongoaudit.Distant/Spool", figure{"dropped", "dropped", atMost, 0}),
		of("Memory of a full audit queue, longest fields, MongoDB slow", "", "mongoaudit.FullQueue/Longest", figure{"MiB", "MiB", atMost, 48}),
		of("Fallback while Keycloak hangs, a token seen before", rsa, "bench.Fallback/SeenToken", times(3)),
		of("Fallback while Keycloak hangs, a new token", rsa, "bench.Fallback/NewToken", times(3)),
		of("Cached check with the feed on", hash, "bench.Sync/Cached", times(1.4), noAllocation),
		of("A local allow, a token seen before", hash, "bench.Sync/LocalAllow", times(3)),
		of("A local denial, a token seen before", hash, "bench.Sync/LocalDenial", times(3)),
		of("A local decision, a new token", rsa, "bench.Sync/LocalNewToken", times(2)),
		of("Local against live decisions on generated realms, a second after each change", "", "eval.LocalAgainstLive",
			figure{"differences", "differences", atMost, 0}, shown("local", "local decisions"), shown("changes", "changes")),
		of("Memory for revocations", "", "ledger.Logouts", shown("MB-100000", "MB after 100,000 logouts"), figure{"MB-million", "MB at most during a million", atMost, 64}),
		of("From a revocation to the last of 20 replicas refusing, by polling", "", "bench.Revocation/Polling", refusal...),
		of("The same, by the relay", "", "bench.Revocation/Relay", refusal...),
		of("Requests to Keycloak from 20 replicas, `off`, counted on the stand-in", "", "bench.Traffic/Off", traffic("")...),
		of("The same, `events` by the relay, on the stand-in", "", "bench.Traffic/Events", traffic("")...),
		of("The same, `local` by the relay, real Keycloak, the default session time", "`off`", "bench.Traffic/Local",
			traffic("default-", shown("default-x-fewer", "times fewer"))...),
		of("The same, with sessions trusted for 300 s", "`off`", "bench.Traffic/Local", traffic("300s-", figure{"300s-x-fewer", "times fewer", atLeast, 100})...),
		of("A replica that polls", "", "bench.FeedCost", shown("events-requests/s", "requests a second with `events`"), shown("local-requests/s", "with `local`")),
		of("A relay", "", "bench.FeedCost", shown("relay-requests/s", "requests a second"), shown("relay-%-core", "% of a core"), shown("relay-MB", "MB"),
			shown("logouts/s", "logouts a second")),
		of("Valkey, with 200 readers", "", "bench.FeedCost", shown("valkey-%-core", "% of a core"), shown("valkey-MB", "MB"), shown("valkey-MB/s", "MB sent a second"),
			shown("faults", "faults reported")),
		of("`rbacctl serve`, cached (1.25 times is 0.8 of the rate)", "a bare net/http handler", "servecmd.ServeCached", times(1.25)),
		of("`rbacctl serve`, MongoDB down, the longest events, 5,000 slow connections", "", "servecmd.ServeMemory",
			figure{"peak-MiB", "MiB", atMost, 256}, figure{"%-served", "% of honest requests served", atLeast, 99},
			shown("honest-requests", "of them in 20 s")),
		of("`rbacctl check`, whole process", "curl sending the same POST", "bench.Keycloak/Command", times(1.6)),
		of("The README's first program, from a plain `go build`", "", "bench.ProgramSize", figure{"MB", "MB", atMost, 17}),
		of("Memory, cache filled", "", "bench.Memory/Filled", figure{"B/entry", "bytes an entry", atMost, 550}),
		of("Memory, after 10 million distinct tokens", "", "bench.Memory/After10Million", figure{"B/entry", "bytes an entry", atMost, 1100}),
		of("Other users in a flood of junk, real Keycloak", "", "chaos.Flood/keycloak/junk", unhurt...),
		of("The same, forged tokens", "", "chaos.Flood/keycloak/forged", unhurt...),
		of("The same, one user's checks", "", "chaos.Flood/keycloak/one-user", unhurt...),
		of("Other users in a flood of junk, an engine of 100 requests a second", "", "chaos.Flood/stand-in/junk", unhurt...),
		of("The same, forged tokens", "", "chaos.Flood/stand-in/forged", unhurt...),
		of("The same, one user's checks", "", "chaos.Flood/stand-in/one-user", unhurt...),

		of("Peer: plain gocloak, which has no cache", post, "bench.Keycloak/Gocloak", peer),
		of("Peer: TypeScript reference helper, cached, cycling", hash+" in Go", "bench.Helper/TypeScript", peer),
		of("Peer: Python reference helper, cached, cycling", hash+" in Go", "bench.Helper/Python", peer),

		of("HTTP middleware, 1,000 routes", "a cached check", "httpauthz.Protect",
			figure{"added-ns", "ns more", atMost, 2000}, figure{"added-allocs", "allocations more", atMost, 5}),
		of("`rbacctl mcp`, a cached call (1.25 times is 0.8 of the rate)", bareProxy, "mcpcmd.MCPCall", times(1.25)),
		of("A warm list of 1,000 tools that the server encodes", bareProxy, "mcpcmd.MCPList/Encoded", times(2), figure{"cold-requests", "requests when cold", atMost, 10}),
		of("The same from a server that has the bytes ready", bareProxy, "mcpcmd.MCPList/Ready", times(2)),
		of("The same as the first, but half are denied", bareProxy, "mcpcmd.MCPList/HalfDenied", times(2), figure{"cold-requests", "requests when cold", atMost, 10}),
		of("Memory of `rbacctl mcp`, 1,000 open streams", "", "mcpcmd.MCPStreams/1000", figure{"peak-MiB", "MiB", atMost, 256}),
		of("The same, 5,000", "", "mcpcmd.MCPStreams/5000", shown("peak-MiB", "MiB")),
		of("A cold batch of 38 pairs", "38 single checks", "integration.ColdBatch", times(0.25)),
		of("An uncached check among 10,000 objects", fewObjects, "bench.Objects/Check", growth...),
		of("Creating one more", fewObjects, "bench.Objects/Create", growth...),
		of("Sharing one", fewObjects, "bench.Objects/Share", growth...),
		of("A page of 100 of them", fewObjects, "bench.Objects/List", growth...),
		of("A page of one user's 100 grants", fewObjects, "bench.Objects/Grants", growth...),
		of("`matrix run`, 1,000 rows, 6 personas, 40 distinct pairs", "its requests sent raw", "matrixcmd.Run/40-pairs", times(1.2)),
		of("The same, 200 distinct pairs", "its requests sent raw", "matrixcmd.Run/200-pairs", times(1.2)),
		of("The same, 1,000 distinct pairs", "its requests sent raw", "matrixcmd.Run/1000-pairs", times(1.2)),
		of("`realm grants`, 10,000 users, 500 pairs", "asking Keycloak for each pair", "realmcmd.GrantsAgainstKeycloak",
			figure{"x-faster-by-pair", "times as fast", atLeast, 100}),
		of("The same, growth and memory", "1,000 users", "realmcmd.GrantsGrowth/json",
			shown("s/10000-users", "s"), shown("x-1000-users", "times"), figure{"peak-MB", "MB", atMost, 500}),
		of("`realm diff`, 100,000 users in 2,000 sets of roles and groups, 5,000 resources", read, "realmcmd.Scale/2000-jobs/diff", times(3), gigabyte),
		of("The same, with `--json`", read, "realmcmd.Scale/2000-jobs/diff-json", times(3), gigabyte),
		of("The same realm, `who-can`", read, "realmcmd.Scale/2000-jobs/who-can", times(3), gigabyte),
		of("The same realm, a plan's gains and losses", read, "realmcmd.Scale/2000-jobs/plan", times(3), gigabyte),
		of("`realm diff`, the same size, nearly no two users alike", read, "realmcmd.Scale/100000-jobs/diff", times(3), gigabyte),
		of("That realm, `who-can`", read, "realmcmd.Scale/100000-jobs/who-can", times(3), gigabyte),
		of("That realm, a plan's gains and losses", read, "realmcmd.Scale/100000-jobs/plan", times(3), gigabyte),
		of("Uncached check, OPA, a token seen before", raw, "opa.UncachedCheck/token_seen_before", times(1.1)),
		of("Uncached check, OPA, a new token", raw, "opa.UncachedCheck/new_token", times(1.1)),
		of("Uncached check, OpenFGA, a token seen before", raw, "openfga.UncachedCheck/known_token", times(1.1)),
		of("Uncached check, OpenFGA, a new token", raw, "openfga.UncachedCheck/new_tokens", times(1.1)),
		of("Uncached check, Keycloak and OpenFGA together", "the slower one alone", "bench.TwoEngines/Loopback", times(1.2)),
		of("The same from two separate Authorizers, asked at once", "the slower one alone", "bench.TwoEngines/Apart", peer),
		of("Both together, with each server 2 ms away", "the slower one alone", "bench.TwoEngines/Nearby", times(1.2)),
		of("Role table, cached", hash, "roletable.Check/cached", figure{"ns-beyond-hash", "ns more", atMost, 200}),
		of("Role table, denied", hash, "roletable.Check/denied", figure{"ns-beyond-hash", "ns more", atMost, 500}),
		of("Role table, allowed with the cache off", hash, "roletable.Check/uncached", figure{"ns-beyond-hash", "ns more", atMost, 200}),
	}
}
