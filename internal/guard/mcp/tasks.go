package mcp

import (
	"crypto/sha256"
	"net/http"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
)

const maxKnownTasks = 100_000

// knownTasks has the sealed ids that this process has made or been shown, by their hash. A server names
// tasks in lists and notifications without saying whose they are, and only these are passed on.
type knownTasks = *lru.Cache[[sha256.Size]byte, struct{}]

func newKnownTasks() knownTasks {
	tasks, _ := lru.New[[sha256.Size]byte, struct{}](maxKnownTasks) // Only a bad size fails.
	return tasks
}

func (x *exchange) own(id string) {
	if x.ownTasks == nil {
		x.ownTasks = map[string]bool{}
	}
	x.ownTasks[id] = true
	x.tasks.Add(sha256.Sum256([]byte(x.seal(forTask, id))), struct{}{})
}

func relatedTask(holder *wire.Value) *wire.Value {
	return holder.Field("_meta").Field(wire.RelatedTask).Field("taskId")
}

// openTasks takes the seals off the tasks in the request.
func (x *exchange) openTasks() *refusal {
	m, params := x.message, x.message.Field("params")
	named := []*wire.Value{relatedTask(params), relatedTask(m.Field("result"))}
	switch {
	case strings.HasPrefix(m.Method, "tasks/"):
		named = append(named, params.Field("taskId"))
	case m.Method == "subscriptions/listen":
		named = append(named, params.Field("notifications").Field("taskIds").Items()...)
	}
	// A client can run tasks too, so its responses and notifications may name ids that it made itself.
	isRequest := m.Method != "" && m.ID != nil
	for _, task := range slices.DeleteFunc(named, func(v *wire.Value) bool { return v == nil }) {
		if id, ok := x.unseal(forTask, task.Text()); ok {
			x.own(id)
			task.SetText(id)
		} else if isRequest {
			return &refusal{http.StatusOK, codeInvalidParams, "the task is unknown, or someone else's"}
		}
	}
	if strings.HasPrefix(m.Method, "tasks/") && len(x.header[nameHeader]) > 0 {
		id := params.Field("taskId").Text()
		if !safetext.IsVisibleASCII(id) || strings.HasPrefix(id, "=?") {
			id = inBase64(id)
		}
		x.header.Set(nameHeader, id)
	}
	if err := m.Err(); err != nil {
		return malformed(codeInvalidParams, err.Error())
	}
	return nil
}

// sealTask seals an id in a reply, if the task is known to be the caller's.
func (x *exchange) sealTask(task *wire.Value) (owned bool) {
	if task == nil {
		return false
	}
	id := task.Text()
	sealed := x.seal(forTask, id)
	if owned = x.ownTasks[id] || x.tasks.Contains(sha256.Sum256([]byte(sealed))); owned {
		task.SetText(sealed)
	}
	return owned
}

// sealTasks seals the tasks in a reply, and leaves other people's out of it. It reports whether the
// message may be passed on.
func (x *exchange) sealTasks(m *wire.Message, result *wire.Value) (pass bool) {
	params := m.Field("params")
	// Only the result that creates a task makes it the caller's. A GET can replay that result.
	created := result.Field("task").Field("taskId")
	if result.Field("resultType").Text() == "task" {
		created = result.Field("taskId")
	} else {
		x.sealTask(result.Field("taskId"))
	}
	if created != nil && (x.message.Method == "tools/call" || x.r.Method == http.MethodGet) {
		x.own(created.Text())
	}
	x.sealTask(created)
	x.sealTask(params.Exactly("_meta", wire.RelatedTask, "taskId"))
	for _, task := range params.Field("notifications").Field("taskIds").Items() {
		x.sealTask(task)
	}
	if list := result.Field("tasks"); list != nil {
		list.SetItems(slices.DeleteFunc(list.Items(), func(task *wire.Value) bool { return !x.sealTask(task.Field("taskId")) }))
	}
	return !strings.HasPrefix(m.Method, "notifications/tasks") || x.sealTask(params.Field("taskId"))
}
