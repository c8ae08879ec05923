package capacity

import "time"

const (
	firstLimit    = 8
	untestedLimit = 16 // the most that is sent before the engine has been seen under load
	backOff       = 0.9
	// few is what can be in flight at the lowest limit, which is 1.
	few = 1 + leastReserve
	// backlogTimeOuts is how many time limits an engine gets to work off requests that we abandoned.
	backlogTimeOuts = 3
)

// A pace is what we have learnt from the engine's answers. The Limiter's lock guards it.
type pace struct {
	timeout time.Duration
	most    int

	limit    float64
	unloaded time.Duration // how long an answer takes when little else is in flight

	lastAnswer, lastSlowAnswer time.Time
	backlogUntil               time.Time
}

// spare returns the time of an unloaded answer, plus a part of what that leaves of the time limit. So
// an engine that is slow but not overloaded is judged by its own standard.
func (p *pace) spare(part time.Duration) time.Duration {
	return p.unloaded + (p.timeout-p.unloaded)/part
}

// slow leaves room for the limit to overshoot, and for requests that cost several times the usual.
func (p *pace) slow() time.Duration { return p.spare(8) }

// worthSending is the least time that a request must have left. The engine would work on a later one in vain.
func (p *pace) worthSending() time.Duration { return p.spare(4) }

// silence is how long an engine must have given no answer to count as hung.
func (p *pace) silence() time.Duration { return p.spare(2) }

// answered learns from an answer to a request that was one of inFlight when it was sent.
func (p *pace) answered(now time.Time, took time.Duration, inFlight int, alone bool) {
	switch {
	case p.lastAnswer.IsZero():
		p.unloaded = took
	case inFlight <= few && now.After(p.backlogUntil), took < p.unloaded:
		p.unloaded += (took - p.unloaded) / 4
	}
	p.lastAnswer = now
	switch {
	case took > p.slow():
		p.lastSlowAnswer = now
		p.decrease()
	case 2*inFlight >= int(p.limit): // A limit that is not in use has not been tested.
		p.limit = min(p.limit+1, float64(p.most))
	case alone && p.limit <= untestedLimit: // Expect the worst, which is an engine that does one thing at a time.
		inTime := float64(p.silence()) / float64(took+1)
		p.limit = max(1, min(inTime, untestedLimit, float64(p.most)))
	}
	if took <= p.slow() && now.Sub(p.lastSlowAnswer) > p.slow() {
		p.backlogUntil = time.Time{} // It has caught up.
	}
}

// timedOut learns from a request that the engine did not answer.
func (p *pace) timedOut(now time.Time, took time.Duration) {
	p.decrease()
	// An engine that was still answering goes on with this request, and we will not see that answer.
	// Meanwhile it would look hung.
	if took >= p.silence() && now.Sub(p.lastSlowAnswer) < p.spare(4) {
		p.limit, p.backlogUntil = 1, now.Add(backlogTimeOuts*p.timeout)
	}
}

func (p *pace) decrease() { p.limit = max(p.limit*backOff, 1) }

// overloaded reports whether our load explains a time-out now. A request that had to queue was short
// of time, so for that one any recent answer is proof enough.
func (p *pace) overloaded(now time.Time, queued bool) bool {
	evidence := p.lastSlowAnswer
	if queued {
		evidence = p.lastAnswer
	}
	return now.Sub(evidence) < p.silence() || now.Before(p.backlogUntil)
}
