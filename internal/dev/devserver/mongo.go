package devserver

import (
	"context"
	"strconv"
)

const mongoVersion = "8.0.23"

// StartMongo starts a standalone MongoDB, with any further mongod flags.
func StartMongo(ctx context.Context, opts Options, flags ...string) (*Server, error) {
	mongod, err := condaProgram(ctx, "mongod", "mongodb", mongoVersion)
	if err != nil {
		return nil, err
	}
	return start(ctx, spec{
		name:   "MongoDB",
		scheme: "mongodb",
		ready:  accepts,
		argv: func(port int) []string {
			return append([]string{
				mongod, "--bind_ip=127.0.0.1", "--port=" + strconv.Itoa(port), "--nounixsocket",
				"--dbpath=" + opts.Dir, "--wiredTigerCacheSizeGB=1", "--quiet",
			}, flags...)
		},
	}, opts)
}
