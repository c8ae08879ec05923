package safetext

import "strings"

// Code returns s as a Markdown code span, in which a link, a mention or HTML stays plain text.
// It is not for a table's cell, which a "|" would end.
func Code(s string) string {
	s = Line(s)
	longest, run := 0, 0
	for i := range len(s) {
		if run++; s[i] != '`' {
			run = 0
		}
		longest = max(longest, run)
	}
	// Markdown strips one space from each end. Without them, a backtick would join the fence.
	if longest > 0 || s == "" || s[0] == ' ' || s[len(s)-1] == ' ' {
		s = " " + s + " "
	}
	fence := strings.Repeat("`", longest+1)
	return fence + s + fence
}
