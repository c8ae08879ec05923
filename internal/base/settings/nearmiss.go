package settings

import (
	"slices"
	"strings"
)

// NearMiss returns the known name of which name is probably a misspelling, or "". A name that is
// merely unknown does not count, because a .env is often shared with other programs.
func NearMiss(name string, known []string) string {
	if slices.Contains(known, name) {
		return ""
	}
	const tooFar = 3
	best, bestDistance := "", tooFar
	name = strings.ToUpper(name)
	for _, candidate := range known {
		if gap := len(name) - len(candidate); gap >= tooFar || gap <= -tooFar {
			continue
		}
		if d := editDistance(name, candidate); d < bestDistance {
			best, bestDistance = candidate, d
		}
	}
	return best
}

// Misspelt returns the key of a file of which key is probably a misspelling, or "". Letter case and
// the signs between words do not count. A short key may be one slip away, and a longer one two.
func Misspelt(key string, known []string) string {
	fold := strings.NewReplacer("_", "", "-", "", " ", "")
	key = fold.Replace(strings.ToLower(key))
	best, bestDistance := "", 3
	for _, candidate := range known {
		folded := fold.Replace(strings.ToLower(candidate))
		if gap := len(key) - len(folded); gap > 2 || gap < -2 {
			continue
		}
		d := editDistance(key, folded)
		if d == 2 && len(folded) < 7 && !sameLetters(key, folded) {
			continue
		}
		if d < bestDistance {
			best, bestDistance = candidate, d
		}
	}
	return best
}

func sameLetters(a, b string) bool {
	return slices.Equal(slices.Sorted(slices.Values([]byte(a))), slices.Sorted(slices.Values([]byte(b))))
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
