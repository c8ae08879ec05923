// Package capacity keeps a flood of checks from becoming an outage. It has three jobs.
//
// It limits the requests in flight to what the engine answers in time. The method is TCP's additive
// increase and multiplicative decrease (AIMD), with a slow answer as the sign of congestion.
//
// It shares those requests out. Each party waits in a queue of its own, and the queues take turns.
//
// It tells a time-out that our own load caused from an engine that hangs. An overloaded engine keeps
// answering, only slowly. One that hangs answers nothing, or quickly answers what needs no work.
package capacity
