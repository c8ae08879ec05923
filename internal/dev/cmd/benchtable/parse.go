package main

import (
	"path"
	"regexp"
	"strconv"
	"strings"
)

// A run is what the benchmarks printed. Names have the form "bench.Cached/OneToken".
type run struct {
	machine string
	metrics map[string]map[string]float64 // by name, then by unit; of several results, the last
	ended   map[string]string             // "SKIP" or "FAIL"
}

var (
	resultLine = regexp.MustCompile(`^Benchmark(\S+?)(?:-(\d+))?\s+\d+\s+(\S.*)`)
	endLine    = regexp.MustCompile(`^\s*--- (SKIP|FAIL): Benchmark(\S+?)(?:-\d+)?$`)
)

func parse(output string) run {
	r := run{metrics: map[string]map[string]float64{}, ended: map[string]string{}}
	header := map[string]string{}
	for line := range strings.SplitSeq(output, "\n") {
		pkg := path.Base(header["pkg"]) + "."
		if m := resultLine.FindStringSubmatch(line); m != nil {
			r.metrics[pkg+m[1]] = parseMetrics(m[3])
			r.machine = header["cpu"] + ", " + header["goos"] + "/" + header["goarch"] + ", cores: " + max(m[2], "1")
		} else if m := endLine.FindStringSubmatch(line); m != nil {
			r.ended[pkg+m[2]] = m[1]
		} else if key, value, found := strings.Cut(line, ": "); found {
			header[key] = strings.TrimSpace(value)
		}
	}
	return r
}

func parseMetrics(text string) map[string]float64 {
	metrics := map[string]float64{}
	for fields := strings.Fields(text); len(fields) >= 2; fields = fields[2:] {
		if value, err := strconv.ParseFloat(fields[0], 64); err == nil {
			metrics[fields[1]] = value
		}
	}
	return metrics
}

// absence says why a benchmark has no result.
func (r run) absence(name string) string {
	parent, _, _ := strings.Cut(name, "/")
	switch {
	case r.ended[name] == "FAIL":
		return "FAILED"
	case r.ended[name] == "SKIP", r.ended[parent] == "SKIP":
		return "not run: skipped"
	case r.ended[parent] == "FAIL":
		return "not run: after a failure"
	}
	return "not run"
}
