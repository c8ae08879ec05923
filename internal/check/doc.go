// Package check groups the parts from which package umaauthz builds a decision. None of them knows
// which engine decides.
//
//   - names has the Pair type, the rules for names, and the patterns that match pairs.
//   - cache holds allows, and drops them by token, session, subject or resource.
//   - flight lets identical checks share one request.
//   - capacity shares an engine fairly, and sends it no more than it can answer.
//   - breaker stops asking an engine that is down.
//   - fallback reads and follows the file of rules for an outage.
//
// Of our own code, they may import only internal/base and the schemas.
package check
