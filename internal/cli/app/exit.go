package app

import (
	"fmt"
	"strconv"
)

// A Code is an exit code. A command returns it as an error to exit without printing a message.
type Code int

// The exit codes. An error without a code exits with Usage, which means a bad argument, setting or
// file.
const (
	OK          Code = 0
	Failed      Code = 1 // denied, refused or different
	Usage       Code = 2
	NoAnswer    Code = 3
	Interrupted Code = 130
	brokenPipe  Code = 141
)

func (c Code) Error() string { return "exit code " + strconv.Itoa(int(c)) }

// Errorf returns an error that is printed, and ends the run with this code.
func (c Code) Errorf(format string, args ...any) error {
	return &exitError{code: c, err: fmt.Errorf(format, args...)}
}

type exitError struct {
	code Code
	err  error
}

func (e *exitError) Error() string { return e.err.Error() }
func (e *exitError) Unwrap() error { return e.err }

// Is lets errors.Is(err, Failed) ask for an error's code.
func (e *exitError) Is(target error) bool { return target == error(e.code) }
