package app

import (
	"errors"

	"github.com/spf13/cobra"
)

var errRepeated = errors.New("is given twice, with different values")

// OnceFlag adds a string flag that refuses a second, different value. An ordinary flag would
// silently keep the last value, and the user might take the answer to be about the first.
func OnceFlag(cmd *cobra.Command, value *string, name, usage string) {
	cmd.Flags().Var(&onceValue{value: value}, name, usage)
}

type onceValue struct {
	value *string
	set   bool
}

func (v *onceValue) String() string { return *v.value }
func (*onceValue) Type() string     { return "string" }

func (v *onceValue) Set(value string) error {
	if v.set && value != *v.value {
		return errRepeated
	}
	*v.value, v.set = value, true
	return nil
}
