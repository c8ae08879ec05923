package grants

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"encoding/json"
	"io"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

var (
	//go:embed page/page.html
	pageHTML string
	//go:embed page/page.css
	pageCSS string
	//go:embed page/page.js
	pageJS string
)

// WriteHTML writes one page that needs no other file and no network.
//
// Names from the realm appear only in a JSON block, where encoding/json escapes "<". The script
// puts them into text nodes, and the page's content security policy lets no other script or style
// run.
func (t *Table) WriteHTML(ctx context.Context, to io.Writer) error {
	b := newPageBuilder(t)
	for _, name := range t.Users {
		if err := ctx.Err(); err != nil {
			return err
		}
		b.addUser(name)
	}
	var cells bytes.Buffer
	packer := gzip.NewWriter(&cells)
	for _, column := range b.columns {
		if _, err := packer.Write(column.cells); err != nil {
			return err
		}
	}
	if err := packer.Close(); err != nil {
		return err
	}
	b.Cells, b.Texts = cells.Bytes(), b.texts.values
	data, err := json.Marshal(b.pageData)
	if err != nil {
		return err
	}
	_, err = strings.NewReplacer(
		"{{style-hash}}", sourceHash(pageCSS), "{{script-hash}}", sourceHash(pageJS),
		"{{style}}", pageCSS, "{{script}}", pageJS, "{{data}}", string(safetext.JSON(data)),
	).WriteString(to, pageHTML)
	return err
}

// sourceHash hashes as a browser does, which reads the CRLF of a Windows checkout as LF.
func sourceHash(source string) string {
	sum := sha256.Sum256([]byte(strings.ReplaceAll(source, "\r\n", "\n")))
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}
