package runner

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// ErrWaitsForEnd is the error of a first Ask that was answered only once the input had ended.
// Such a runner reads everything first, or does not flush. Start it again, and use AskAll.
var ErrWaitsForEnd = errors.New("answers only at the end of its input")

// perQuestion extends the time-out of AskAll, where the first answer may come after all the work.
const perQuestion = 50 * time.Millisecond

// AskAll sends every question, ends the input, and takes the answers in any order.
func (p *Process) AskAll(ctx context.Context, questions []Question) ([]Answer, error) {
	go func() {
		defer p.stdin.Close()
		for _, q := range questions {
			_ = json.NewEncoder(p.stdin).Encode(q) // As in Ask, a failure shows below.
		}
	}()
	place := map[string]int{}
	for i, q := range questions {
		place[q.ID] = i
	}
	answers := make([]Answer, len(questions))
	for range questions {
		line, err := p.next(ctx, p.timeout+time.Duration(len(questions))*perQuestion)
		if err != nil {
			return nil, p.explainGap(questions, err)
		}
		answer, err := parseAnswer(line)
		i, asked := place[answer.ID]
		if err != nil || !asked || p.answered[answer.ID] {
			return nil, p.stray(line)
		}
		answers[i], p.answered[answer.ID] = answer, true
	}
	return answers, nil
}

func (p *Process) explainGap(questions []Question, err error) error {
	for p.answered[questions[0].ID] {
		questions = questions[1:]
	}
	switch id := questions[0].ID; {
	case errors.Is(err, errSilent):
		return fmt.Errorf("hung: no answer to id %q after the end of its input (if it is merely slow, raise --runner-timeout)", id)
	case errors.Is(err, errEnded) && p.exit != nil:
		return fmt.Errorf("crashed (%w) before it answered id %q", p.exit, id)
	case errors.Is(err, errEnded):
		return fmt.Errorf("skipped id %q", id)
	}
	return err
}
