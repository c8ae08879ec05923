package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func inUTF16(text string, order binary.AppendByteOrder) (raw []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return raw
}

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	const clean = "a=é\nb=😀\n"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, raw := range map[string][]byte{
		"clean":             []byte(clean),
		"mark and CRLF":     []byte("\ufeff" + windows),
		"CR":                []byte(strings.ReplaceAll(clean, "\n", "\r")),
		"UTF-16LE":          inUTF16("\ufeff"+windows, binary.LittleEndian),
		"UTF-16BE":          inUTF16("\ufeff"+windows, binary.BigEndian),
		"UTF-16LE, no mark": inUTF16(clean, binary.LittleEndian),
		"UTF-16BE, no mark": inUTF16(clean, binary.BigEndian),
	} {
		if text, err := Decode(raw); err != nil || string(text) != clean {
			t.Errorf("%s: got %q, %v", name, text, err)
		}
	}
}

func TestWhatCannotBeReadIsNamed(t *testing.T) {
	for raw, want := range map[string]string{
		"a\nb=caf\xe9":                      "line 2, column 6",
		"ab\x00c":                           "line 1, column 3",
		"\xff\xfea\x00b":                    "broken UTF-16",
		"\xff\xfe\x00\xd8a\x00":             "broken UTF-16",
		"\xff\xfe\x00\x00a\x00\x00\x00":     "save it as UTF-8",
		strings.Repeat("a", 1024) + "extra": "limit of 1 KiB",
	} {
		if _, err := ReadFrom(strings.NewReader(raw), 1024); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", raw, err, want)
		}
	}
	if _, err := Read(t.TempDir(), 1024); err == nil || !strings.Contains(err.Error(), "folder") {
		t.Errorf("a folder: got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Add([]byte("\ufeffa\r\n"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if text, err := Decode(raw); err == nil && (!utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00")) {
			t.Errorf("got %q", text)
		}
	})
}

func TestASecretInPlaceOfItsPathIsNotRepeated(t *testing.T) {
	for _, secret := range []string{"hunter2", "/hunter2", "hunter2/x+y", "-----BEGIN\nhunter2/\n-----END"} {
		if _, err := ReadSecret(secret, 100); !errors.Is(err, os.ErrNotExist) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", secret, err)
		}
	}
	path := filepath.Join(t.TempDir(), "missing")
	if _, err := ReadSecret(path, 100); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("a real path: %v", err)
	}
}
