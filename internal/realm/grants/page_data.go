package grants

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// maxExplanations bounds the page. Cells beyond it get their verdict and cause, and no tree.
const maxExplanations = 100_000

// pageData is what page.js reads. A number that stands for a text is an index into Texts.
type pageData struct {
	Realm       string     `json:"realm"`
	Client      string     `json:"client"`
	TokenClient string     `json:"tokenClient"`
	LacksUsers  bool       `json:"lacksUsers"`
	Users       []pageUser `json:"users"`
	Pairs       []pagePair `json:"pairs"`
	Nodes       []pageNode `json:"nodes"`
	Texts       []string   `json:"texts"`
	// Cells is a gzipped list of varints, one for each cell, pair after pair. Each is an index into
	// that pair's Answers.
	Cells []byte `json:"cells"`
}

type pageUser struct {
	Name  string `json:"name"`
	Holds int    `json:"holds"`
	// Facts are what sets this user apart from others who share an answer. See pageNode.Own.
	Facts []int `json:"facts,omitempty"`
	// Refused is why Keycloak turns the user away, whatever the pair.
	Refused string `json:"refused,omitempty"`
}

type pagePair struct {
	Name    string       `json:"name"`
	Answers []pageAnswer `json:"answers"`
}

type pageAnswer struct {
	Verdict  uint8 `json:"v"`
	Cause    int   `json:"c"`
	Rule     int   `json:"r,omitempty"`
	Nodes    []int `json:"n,omitempty"`
	Remedies []int `json:"m,omitempty"`
}

type pageNode struct {
	Title   int   `json:"t"`
	Vote    uint8 `json:"v"`
	Ignored bool  `json:"i,omitempty"`
	Folded  bool  `json:"d,omitempty"` // its parts show on demand
	Fact    int   `json:"f"`
	// Own, if it is not 0, says that this node's fact ends with the user's Facts[Own-1].
	Own   int   `json:"o,omitempty"`
	Nodes []int `json:"n,omitempty"`
}

// A numbering gives each different text a number.
type numbering struct {
	values []string
	places map[string]int
}

func (n *numbering) of(value string) int {
	place, ok := n.places[value]
	if !ok {
		if n.places == nil {
			n.places = map[string]int{}
		}
		place, n.values = len(n.values), append(n.values, value)
		n.places[value] = place
	}
	return place
}

// A column holds the cells of one pair. Users whom its policies cannot tell apart share one answer,
// which is explained only once.
type column struct {
	pair    names.Pair
	leaves  []int          // places in pageBuilder.leaves
	answers map[string]int // by likeness
	cells   []byte
}

type pageBuilder struct {
	pageData
	model     *eval.Model
	columns   []column
	leaves    []*leaf
	byName    map[string]*leaf
	own       []func(*eval.Subject) string // make pageUser.Facts
	parts     map[string][]int             // the child nodes of each policy at its last appearance
	explained int

	texts, nodes, states numbering
}

func newPageBuilder(t *Table) *pageBuilder {
	m := t.model
	b := &pageBuilder{model: m, byName: map[string]*leaf{}, parts: map[string][]int{}, pageData: pageData{
		Realm: safetext.Line(m.File.Name), Client: safetext.Line(m.Server.ClientID), TokenClient: safetext.Line(m.Issuer.Client.ClientID),
		LacksUsers: m.File.Lacks.Users, Users: []pageUser{}, Pairs: []pagePair{},
	}}
	b.text("") // so that 0 is no text
	var ownKeys numbering
	for _, pair := range t.Pairs {
		col := column{pair: pair, answers: map[string]int{}}
		for _, p := range leaves(m, pair) {
			if b.byName[p.Name] == nil {
				b.addLeaf(p, &ownKeys)
			}
			col.leaves = append(col.leaves, b.byName[p.Name].place)
		}
		b.columns = append(b.columns, col)
		// The first answer is for users who are refused.
		b.Pairs = append(b.Pairs, pagePair{safetext.Line(pair.String()), []pageAnswer{{}}})
	}
	return b
}

func (b *pageBuilder) addLeaf(p *eval.Policy, ownKeys *numbering) {
	l := &leaf{Policy: p, place: len(b.leaves)}
	if wants, key, fact := splitFact(p); fact != nil {
		if l.wants, l.own = wants, ownKeys.of(key)+1; l.own > len(b.own) {
			b.own = append(b.own, fact)
		}
	}
	b.leaves, b.byName[p.Name] = append(b.leaves, l), l
}

func (b *pageBuilder) text(text string) int { return b.texts.of(safetext.Line(text)) }

func (b *pageBuilder) addUser(name string) {
	subject := login(b.model, name)
	evaluation := b.model.Evaluate(subject)
	user := pageUser{Name: safetext.Line(name), Holds: b.text(describeHoldings(subject))}
	for _, fact := range b.own {
		user.Facts = append(user.Facts, b.text(fact(subject)))
	}
	states := make([]uint64, len(b.leaves))
	for i, l := range b.leaves {
		states[i] = unsigned(b.states.of(l.state(subject, evaluation)))
	}
	kind := unsigned(b.states.of(tokenKind(b.model, subject)))
	var likeness []byte
	for i := range b.columns {
		col, place := &b.columns[i], 0
		if d := evaluation.Decide(col.pair); d.Refusal == eval.TurnedOff {
			user.Refused = safetext.Line(d.Cause)
		} else {
			likeness = binary.AppendUvarint(likeness[:0], kind)
			for _, l := range col.leaves {
				likeness = binary.AppendUvarint(likeness, states[l])
			}
			likeness = append(append(likeness, byte(d.Verdict)), d.Cause...)
			if place = col.answers[string(likeness)]; place == 0 {
				place = b.addAnswer(i, string(likeness), evaluation, d)
			}
		}
		col.cells = binary.AppendUvarint(col.cells, unsigned(place))
	}
	b.Users = append(b.Users, user)
}

func unsigned(place int) uint64 { return uint64(place) } //nolint:gosec // A place is never negative.

func (b *pageBuilder) addAnswer(i int, likeness string, evaluation *eval.Evaluation, d eval.Decision) int {
	col, pair := &b.columns[i], &b.Pairs[i]
	answer := pageAnswer{Verdict: uint8(d.Verdict), Cause: b.text(d.Cause)}
	if b.explained < maxExplanations {
		b.explained++
		x := evaluation.Explain(col.pair)
		answer.Rule, answer.Nodes = b.text(x.Rule), b.addNodes(x.Permissions)
		for _, remedy := range x.Remedies {
			answer.Remedies = append(answer.Remedies, b.text(remedy))
		}
	} else {
		answer.Rule = b.text("this realm has too many different explanations for one page: rbacctl realm explain shows this one")
		// This key cannot clash with a real likeness, because no varint starts with so many 0xff bytes.
		likeness = strings.Repeat("\xff", binary.MaxVarintLen64) + d.Verdict.String() + d.Cause
		if place := col.answers[likeness]; place != 0 {
			return place
		}
	}
	col.answers[likeness] = len(pair.Answers)
	pair.Answers = append(pair.Answers, answer)
	return len(pair.Answers) - 1
}

func (b *pageBuilder) addNodes(nodes []*eval.Node) (places []int) {
	for _, n := range nodes {
		node := pageNode{Title: b.text(Title(n)), Vote: uint8(n.Vote), Ignored: n.Ignored, Nodes: b.addNodes(n.Policies)}
		if node.Folded = n.Ignored || n.Repeated; n.Repeated {
			node.Nodes = b.parts[n.Name]
		}
		b.parts[n.Name] = node.Nodes
		if l := b.byName[n.Name]; l != nil && l.own > 0 {
			node.Fact, node.Own = b.text(l.wants), l.own
		} else {
			node.Fact = b.text(n.Fact)
		}
		place := b.nodes.of(fmt.Sprint(node))
		if place == len(b.Nodes) {
			b.Nodes = append(b.Nodes, node)
		}
		places = append(places, place)
	}
	return places
}

// Title names a node of an explanation, such as "NEGATIVE role policy `guests`".
func Title(n *eval.Node) string {
	kind := " policy `"
	if slices.Contains([]string{eval.TypeResource, eval.TypeScope, eval.TypeUserManaged}, n.Type) {
		kind = " permission `"
	}
	title := n.Type + kind + n.Name + "`"
	if n.Negative {
		title = "NEGATIVE " + title
	}
	return title
}
