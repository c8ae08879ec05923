package main

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A row shows figures of one benchmark.
type row struct {
	work, floor, benchmark string
	figures                []figure
}

// A figure is a metric, with its target if it has one.
type figure struct {
	unit, words string
	bound       string // atMost, atLeast or empty
	limit       float64
}

const (
	atMost  = "at most"
	atLeast = "at least"
)

func (f figure) holds(value float64) bool {
	return (f.bound == atMost && value <= f.limit) || (f.bound == atLeast && value >= f.limit)
}

func (f figure) show(value float64) string {
	return strconv.FormatFloat(value, 'f', -1, 64) + " " + f.words
}

// table is in Markdown, so that docs/performance.md can hold it as it is.
func table(rows []row, r run) string {
	var out strings.Builder
	if r.machine != "" {
		fmt.Fprintf(&out, "Measured on: %s\n\n", r.machine)
	}
	out.WriteString("| Work | Floor | Measured | Target | Result |\n|---|---|---|---|---|\n")
	for _, row := range rows {
		fmt.Fprintf(&out, "| %s |\n", strings.Join(row.cells(r), " | "))
	}
	return out.String()
}

func (w row) cells(r run) []string {
	metrics := r.metrics[w.benchmark]
	floor, result := w.floor, ""
	var measured, targets []string
	if floorTime, timed := metrics["floor-ns/op"]; timed {
		floor += ": " + duration(floorTime)
		measured = append(measured, duration(metrics["ns/op"]))
	}
	complete := r.ended[w.benchmark] == ""
	for _, f := range w.figures {
		value, reported := metrics[f.unit]
		if complete = complete && reported; reported {
			measured = append(measured, f.show(value))
		}
		if f.bound == "" {
			continue
		}
		targets = append(targets, f.bound+" "+f.show(f.limit))
		if result = cmp.Or(result, "held"); !f.holds(value) {
			result = "MISSED"
		}
	}
	if !complete {
		result = r.absence(w.benchmark)
	}
	return []string{w.work, floor, strings.Join(measured, ", "), strings.Join(targets, ", "), cmp.Or(result, "no target")}
}

// duration formats a time with three significant digits.
func duration(nanoseconds float64) string {
	value, units := nanoseconds, []string{"ns", "µs", "ms", "s"}
	for math.Round(value) >= 1000 && len(units) > 1 {
		value, units = value/1000, units[1:]
	}
	return fmt.Sprintf("%.3g %s", value, units[0])
}
