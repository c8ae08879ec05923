package umaauthztest_test

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
)

// testCase is a request, and what both the stand-in and Keycloak must answer.
type testCase struct {
	name string
	call call
	want reply
}

var (
	crash        = failure(500, "unknown_error", "For more on this error consult the server log.")
	unauthorized = failure(401, "HTTP 401 Unauthorized", "")
	noClient     = failure(401, "invalid_client", "Invalid client or Invalid client credentials")
)

func (w world) nameCases() []testCase {
	x := func(n int) string { return strings.Repeat("x", n) }
	return []testCase{
		{"allow", w.ask(w.bob, "rag#query"), allowed},
		{"deny", w.ask(w.bob, "rag#admin"), denied},
		{"user with nothing", w.ask(w.dave, "rag#query"), denied},
		{"unknown resource", w.ask(w.bob, "nope#query"), noResource("nope")},
		{"unknown scope", w.ask(w.bob, "rag#nope"), noScope("nope")},
		{"both unknown", w.ask(w.bob, "nope#nope"), noScope("nope")},
		{"scope of another resource", w.ask(w.bob, "rag#invoke"), noResource("rag")},
		{"by id", w.ask(w.bob, w.ragID+"#query"), allowed},
		{"by id, denied", w.ask(w.bob, w.ragID+"#admin"), denied},
		{"upper case", w.ask(w.bob, "RAG#query"), noResource("RAG")},
		{"space after resource", w.ask(w.bob, "rag #query"), noResource("rag ")},
		{"markup", w.ask(w.bob, "<未&知>#query"), noResource("<未&知>")},
		{"resource without scopes", w.ask(w.bob, "bare"), allowed},
		{"resource without scopes, denied", w.ask(w.dave, "bare"), denied},
		{"resource without scopes, with one", w.ask(w.bob, "bare#view"), noResource("bare")},
		{"comma", w.ask(w.bob, "rag#admin,query"), allowed},
		{"comma, one unknown", w.ask(w.bob, "rag#query,nope"), allowed},
		{"no scope", w.ask(w.bob, "rag"), allowed},
		{"empty scope", w.ask(w.bob, "rag#"), allowed},
		{"lone comma", w.ask(w.bob, "rag#,"), allowed},
		{"blank scope", w.ask(w.bob, "rag# "), noScope(" ")},
		{"no resource", w.ask(w.bob, "#view"), allowed},
		{"no resource, denied", w.ask(w.bob, "#admin"), denied},
		{"blank resource", w.ask(w.bob, " #query"), allowed},
		{"only a hash", w.ask(w.bob, "#"), crash},
		{"empty field", w.ask(w.bob, ""), denied},
		{"two hashes", w.ask(w.bob, "rag#query#admin"), allowed},
		{"no field", w.ask(w.bob), allowed},
		{"no field, user with nothing", w.ask(w.dave), denied},
		{"NUL", w.ask(w.bob, "r\x00ag#query"), allowed},
		{"DEL", w.ask(w.bob, "r\x7fag#query"), allowed},
		{"tab", w.ask(w.bob, "r\tag#query"), allowed},
		{"C1 control", w.ask(w.bob, "r\u0085ag#query"), noResource("r\u0085ag")},
		{"newline as the scope", w.ask(w.bob, "rag#\n"), allowed},
		{"newline in a denied pair", w.ask(w.bob, "admin_ui\n#view"), denied},
		{"4000 characters", w.ask(w.bob, x(3994)+"#query"), noResource(x(3994))},
		{"4001 characters", w.ask(w.bob, x(3995)+"#query"), allowed},
		{"4001 characters, user with nothing", w.ask(w.dave, x(3995)+"#query"), denied},
		{"4001 with control characters", w.ask(w.bob, "rag#admin"+strings.Repeat("\n", 3992)), denied},
		{"4000 in UTF-16", w.ask(w.bob, "rag#admin#"+strings.Repeat("😀", 1995)), denied},
		{"4002 in UTF-16", w.ask(w.bob, "rag#admin#"+strings.Repeat("😀", 1996)), allowed},
		{"3991 in many fields", w.ask(w.bob, slices.Repeat([]string{"admin_ui#view"}, 307)...), denied},
		{"4004 in many fields", w.ask(w.bob, slices.Repeat([]string{"admin_ui#view"}, 308)...), allowed},
		{"200000 characters", w.ask(w.bob, x(200_000)), failure(413, "HTTP 413 Request Entity Too Large", "")},
	}
}

func (w world) listCases() []testCase {
	const everything = "bare# rag#ingest,query tool#view"
	return []testCase{
		{"denied, allowed", w.ask(w.bob, "admin_ui#view", "rag#query"), allowed},
		{"denied, denied", w.ask(w.bob, "admin_ui#view", "rag#admin"), denied},
		{"denied, unknown resource", w.ask(w.bob, "admin_ui#view", "nope#query"), denied},
		{"list all", w.list(w.bob), reply{200, everything}},
		{"list nothing", w.list(w.dave), denied},
		{"list some", w.list(w.bob, "rag#query", "rag#admin", "tool#view", "admin_ui#view"), reply{200, "rag#query tool#view"}},
		{"list a resource", w.list(w.bob, "rag"), reply{200, "rag#ingest,query"}},
		{"list a resource and its scope", w.list(w.bob, "rag", "rag#query"), reply{200, "rag#query"}},
		{"list a scope", w.list(w.bob, "#view"), reply{200, "tool#view"}},
		{"list a pair and a scope", w.list(w.bob, "rag#query", "#ingest"), reply{200, "rag#ingest,query"}},
		{"list, unknown resource first", w.list(w.bob, "nope#query", "rag#query"), noResource("nope")},
		{"list, unknown resource last", w.list(w.bob, "rag#query", "nope#query"), reply{200, "rag#query"}},
		{"list, foreign scope first", w.list(w.bob, "tool#query", "rag#query"), noResource("tool")},
		{"list, unknown scope last", w.list(w.bob, "rag#query", "tool#nope"), noScope("nope")},
		{"list, unknown scope beside a known one", w.list(w.bob, "rag#nope", "rag#query"), reply{200, "rag#query"}},
		{"list, too long", w.list(w.bob, strings.Repeat("x", 5000)), reply{200, everything}},
	}
}

func (w world) tokenCases() []testCase {
	with := func(token string) call { return w.ask(token, "rag#query") }
	robotSecret := "Basic " + base64.StdEncoding.EncodeToString([]byte("robot:robot-secret"))
	return []testCase{
		{"no header", with("").authorize(""), noClient},
		{"no scheme", with("").authorize(w.bob), noClient},
		{"lower-case scheme", with("").authorize("bearer " + w.bob), allowed},
		{"empty token", with(""), unauthorized},
		{"doubled scheme", with("Bearer " + w.bob), unauthorized},
		{"not a JWT", with("not-a-jwt"), badBearer},
		{"three junk parts", with("aaa.bbb.ccc"), badBearer},
		{"empty JSON", with("e30.e30.c2ln"), crash},
		{"null header", with(withPart(w.bob, 0, "null")), crash},
		{"unsigned", with(withPart(withPart(w.bob, 0, `{"alg":"none"}`), 2, "")), badBearer},
		{"edited", with(withPart(w.bob, 1, `{"sub":"bob"}`)), badBearer},
		{"cut short", with(w.bob[:len(w.bob)-20]), badBearer},
		{"RPT, on another pair", w.ask(w.rpt, "tool#view"), allowed},
		{"logged out", with(w.loggedOut), badBearer},
		{"another host name", with(w.bob).under("sso.example.com"), badBearer},
		{"bad token, unknown resource", w.ask("not-a-jwt", "nope#query"), badBearer},
		{"65000 bytes", with(strings.Repeat("a", 65_000)), badBearer},
		{"66000 bytes", with(strings.Repeat("a", 66_000)), reply{431, ""}},
		{"service account", w.ask(w.robot, "tool#invoke"), allowed},
		{"service account, denied", with(w.robot), denied},
		{"service account, unknown resource", w.ask(w.robot, "nope#query"), noResource("nope")},
		{"resource server, unknown resource", w.ask(w.api, "nope#query"), denied},
		{"secret in place of a token", w.ask("", "tool#invoke").authorize(robotSecret), allowed},
		{"secret beside a token", w.ask(w.dave, "tool#invoke").set("client_id", "robot").set("client_secret", "robot-secret"), denied},
	}
}

func (w world) setUpCases() []testCase {
	good := func() call { return w.ask(w.bob, "rag#query") }
	invalid := func(description string) reply { return failure(400, "invalid_request", description) }
	badPassword := failure(400, "invalid_grant", "Invalid user credentials")
	return []testCase{
		{"unknown audience", good().set("audience", "nope"), invalid("Unknown resource server id: [nope]")},
		{"audience without authorization", good().set("audience", "robot"), invalid("Client does not support permissions")},
		{"no audience", good().set("audience"), invalid("You must provide the issuedFor")},
		{"empty audience", good().set("audience", ""), invalid("Unknown resource server id: []")},
		{"bad token, unknown audience", w.ask("not-a-jwt", "rag#query").set("audience", "nope"), badBearer},
		{"unknown mode", good().set("response_mode", "nope"), invalid("Invalid response_mode")},
		{"unknown mode, denied", w.ask(w.dave, "rag#query").set("response_mode", "nope"), denied},
		{"no grant type", good().set("grant_type"), invalid("Missing form parameter: grant_type")},
		{"unknown grant type", good().set("grant_type", "nope"), failure(400, "unsupported_grant_type", "Unsupported grant_type")},
		{"unknown realm", good().at("/realms/", "/realms/no-"), failure(404, "Realm does not exist", "")},
		{"auth prefix", good().at("/realms/", "/auth/realms/"), failure(404, "Unable to find matching target resource method", "")},
		{"doubled slash", good().at("/realms/", "//realms/"), failure(400, "missingNormalization", "Request path not normalized")},
		{"realm twice", good().at(tokenPath, "/realms/caipe"+tokenPath), failure(404, "HTTP 404 Not Found", "")},
		{"final slash", good().at(tokenPath, tokenPath+"/"), allowed},
		{"GET", good().as(http.MethodGet), failure(405, "HTTP 405 Method Not Allowed", "")},
		{"wrong password", w.post(password("bob", "wrong")), badPassword},
		{"unknown user", w.post(password("nobody", "")), badPassword},
		{"no user name", w.post(password("", "x")).set("username"), failure(401, "invalid_request", "Missing parameter: username")},
		{"no client", w.post(password("bob", "bob-password")).set("client_id"), noClient},
		{"unknown client", w.post(clientCredentials("nobody", "x")), noClient},
		{"wrong secret", w.post(clientCredentials("robot", "wrong")), failure(401, "unauthorized_client", "Invalid client or Invalid client credentials")},
	}
}
