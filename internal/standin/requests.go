package standin

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
)

// Request is a permission request as it arrived.
type Request struct {
	Host, Path string
	Header     http.Header
	Form       url.Values
}

// Requests returns the permission requests received so far, oldest first, without the Confirmations.
// It includes those that arrived during Hang or Reply. It needs Config.Record.
func (s *Server) Requests() []Request {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	return slices.Clone(s.log.questions)
}

// Confirmations returns the requests in permissions mode that followed up an answer to the same token:
// they repeat a question that got true, or ask by id for resources that were just listed by name.
func (s *Server) Confirmations() []Request {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	return slices.Clone(s.log.confirmations)
}

// A requestLog keeps confirmations apart from questions, so that a test which counts requests counts
// one for each check, whatever the resource's name.
type requestLog struct {
	mu                       sync.Mutex
	questions, confirmations []Request
	unconfirmed              map[subject]int  // how often a question got true, and was not confirmed yet
	listed                   map[subject]bool // ids that were given in answer to a name
}

// A subject is what one token asked, or was told, about.
type subject struct{ authorization, about string }

func subjectOf(r *http.Request, about ...string) subject {
	return subject{r.Header.Get("Authorization") + r.PostForm.Get("subject_token") + r.PostForm.Get("claim_token"), strings.Join(about, "&")}
}

func (l *requestLog) add(r *http.Request) {
	seen := Request{Host: r.Host, Path: r.URL.Path, Header: r.Header.Clone(), Form: url.Values(http.Header(r.PostForm).Clone())}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.followsUp(r) {
		l.confirmations = append(l.confirmations, seen)
	} else {
		l.questions = append(l.questions, seen)
	}
}

func (l *requestLog) followsUp(r *http.Request) bool {
	fields := r.PostForm["permission"]
	if r.PostForm.Get("response_mode") != "permissions" || len(fields) == 0 {
		return false
	}
	if question := subjectOf(r, fields...); l.unconfirmed[question] > 0 {
		l.unconfirmed[question]--
		return true
	}
	return !slices.ContainsFunc(fields, func(field string) bool { return !l.listed[subjectOf(r, resourceIn(field))] })
}

// answered notes what a client may follow up.
func (l *requestLog) answered(r *http.Request, a answer) {
	if a.status != http.StatusOK {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.listed == nil {
		l.unconfirmed, l.listed = map[subject]int{}, map[subject]bool{}
	}
	fields := r.PostForm["permission"]
	var decision struct{ Result bool }
	if r.PostForm.Get("response_mode") == "decision" && json.Unmarshal(a.body, &decision) == nil && decision.Result {
		l.unconfirmed[subjectOf(r, fields...)]++
	}
	var list []permission
	_ = json.Unmarshal(a.body, &list) // Any other answer lists nothing.
	for _, p := range list {
		if p.ID != p.Name && slices.ContainsFunc(fields, func(field string) bool { return resourceIn(field) == p.Name }) {
			l.listed[subjectOf(r, p.ID)] = true
		}
	}
}

func resourceIn(field string) string {
	resource, _, _ := strings.Cut(field, "#")
	return resource
}
