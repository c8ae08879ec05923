//go:build unix

package chaos_test

import (
	"fmt"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
)

// killWindow is the 1.05 seconds of docs/audit.md, and room for the write to disk on a busy machine.
const killWindow = 1050*time.Millisecond + 450*time.Millisecond

type document struct {
	RequestID                    string `bson:"requestId"`
	UserID                       string `bson:"userId"`
	Resource, Scope, Reason, PDP string
	Allowed                      bool
	TS                           time.Time
}

func (d document) agreesWith(q request) bool {
	return d.Resource == q.resource && d.Scope == q.scope && d.Allowed == q.Allowed && d.Reason == q.Reason && d.PDP == q.Source &&
		(d.UserID == q.token.subject || d.UserID == "anonymous" && !q.Allowed) &&
		q.span().meets(span{d.TS, d.TS.Add(time.Millisecond)})
}

func (r *run) judgeTrail(asked []request) {
	cursor, err := r.mongo.Connect(r.T).Collection("authz_decisions").Find(r.Context(), bson.D{})
	must(r.T, err)
	var all []document
	must(r.T, cursor.All(r.Context(), &all))
	byRequest := map[string][]document{}
	for _, d := range all {
		byRequest[d.RequestID] = append(byRequest[d.RequestID], d)
	}

	wrong := findings{}
	var decisions, lost int
	var oldest time.Duration
	for _, q := range asked {
		docs := byRequest[q.id]
		delete(byRequest, q.id)
		if q.err == nil {
			decisions++
		}
		kill := slices.IndexFunc(r.history.kills, func(k span) bool { return span{k.from.Add(-killWindow), k.to}.meets(q.span()) })
		switch {
		case len(docs) > 1:
			wrong.add("duplicate documents", q.String())
		case q.err != nil: // The service may have decided without getting to answer.
		case len(docs) == 0 && kill >= 0:
			lost, oldest = lost+1, max(oldest, r.history.kills[kill].from.Sub(q.answered))
		case len(docs) == 0:
			wrong.add("a decision without a document", q.String())
		case !docs[0].agreesWith(q):
			wrong.add("a document that differs", fmt.Sprintf("%s: %+v", q, docs[0]))
		}
	}
	for _, docs := range byRequest {
		wrong.add("a document without a request", fmt.Sprintf("%+v", docs[0]))
	}
	if files := r.service.spoolFiles(r.T); len(files) > 0 {
		r.Errorf("the spool still holds %v", files)
	}
	r.Logf("%d answers, %d documents, %d duplicates; %d kills lost %d, the oldest from %d ms before", decisions, len(all),
		len(wrong["duplicate documents"]), len(r.history.kills), lost, oldest.Milliseconds())
	wrong.report(r)
}
