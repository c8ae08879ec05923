package doctor

import (
	"context"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

func examineMongo(ctx context.Context, s *setup) []Finding {
	var health mongoaudit.Health
	var reached Finding
	switch {
	case s.MongoURI == "":
		reached = checkMongo.skip("%s is not set", settings.MongoURI)
	case s.mongo == nil:
		reached = checkMongo.skip("%s must be corrected first", s.firstBad(settings.MongoURI, settings.MongoDB, settings.MongoDatabase, settings.AuditCollection))
	default:
		ctx, cancel := context.WithTimeout(ctx, s.Timeout)
		defer cancel()
		health = s.mongo.Probe(ctx)
		_ = s.mongo.Close(ctx) // Nothing was written, so nothing can be lost.
		reached = judgeConnection(health.ConnectErr)
	}
	insert := judgeInsert(health, reached)
	return []Finding{reached, insert, judgeIndexes(health, insert)}
}

func judgeConnection(err error) Finding {
	if err == nil {
		return checkMongo.pass("the server answers")
	}
	cause := err.Error()
	if strings.Contains(cause, "auth error") {
		return checkMongo.fail("MongoDB refused the login: %s", cause).fix("check the user, the password and authSource in %s", settings.MongoURI)
	}
	// The driver's error describes its whole topology. Only the last error in it is useful.
	if _, last, found := strings.Cut(cause, "Last error: "); found {
		cause, _, _ = strings.Cut(last, " }")
	} else if strings.Contains(cause, "server selection") {
		cause = "no primary answered in time (" + settings.Timeout + ")"
	}
	return checkMongo.fail("MongoDB cannot be reached: %s", cause).fix("start it, or check the host, port, replicaSet and TLS options in %s", settings.MongoURI)
}

func judgeInsert(health mongoaudit.Health, reached Finding) Finding {
	if skipped, ok := checkMongoInsert.after(reached); ok {
		return skipped
	}
	if health.InsertErr == nil {
		return checkMongoInsert.pass("this account may insert into %s", health.Namespace)
	}
	cause, _, _ := strings.Cut(health.InsertErr.Error(), " to execute command") // The trial document follows.
	refused := checkMongoInsert.fail("cannot insert into %s: %s", health.Namespace, cause)
	if strings.Contains(cause, "Unauthorized") {
		return refused.fix("put an account in %s that has the insert action on %s, or check %s", settings.MongoURI, health.Namespace, settings.MongoDB)
	}
	return refused.fix("check %s, and that %s leads to a primary that takes writes", settings.AuditCollection, settings.MongoURI)
}

func judgeIndexes(health mongoaudit.Health, insert Finding) Finding {
	if skipped, ok := checkMongoIndexes.after(insert); ok {
		return skipped
	}
	switch {
	case health.ListErr != nil && strings.Contains(health.ListErr.Error(), "Unauthorized"):
		return checkMongoIndexes.skip("this account may not list indexes, which storing events does not need")
	case health.ListErr != nil:
		return checkMongoIndexes.skip("they could not be listed: %v", health.ListErr)
	case !health.Exists:
		return checkMongoIndexes.skip("%s does not exist yet; the first event creates it", health.Namespace)
	case len(health.MissingIndexes) > 0:
		return checkMongoIndexes.warn("searches are slow without {%s}", strings.Join(health.MissingIndexes, "}, {")).
			fix("give the account the createIndex action, so that the first event after a restart creates them; or have an administrator create them")
	}
	return checkMongoIndexes.pass("all are there")
}
