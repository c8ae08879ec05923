package spool

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
)

// A file has one line for each record: the record's CRC-32 (IEEE) in eight hex digits, a
// space, the record and a line feed. Damage to one line therefore does not affect the next.
const prefixSize = 9

// AppendRecord adds a record, which holds no line feed, to the lines for [Spool.Append].
func AppendRecord(lines, record []byte) []byte {
	return append(append(appendPrefix(lines, record), record...), '\n')
}

func appendPrefix(dst, record []byte) []byte {
	var sum [4]byte
	binary.BigEndian.PutUint32(sum[:], crc32.ChecksumIEEE(record))
	return append(hex.AppendEncode(dst, sum[:]), ' ')
}

// parse returns a file's sound records, and how many lines are torn or corrupt.
func parse(data []byte) (records [][]byte, damaged int) {
	var prefix [prefixSize]byte
	for line := range bytes.Lines(data) {
		line = bytes.TrimRight(line, "\r\n")
		switch {
		case len(line) == 0:
		case len(line) > prefixSize && bytes.HasPrefix(line, appendPrefix(prefix[:0], line[prefixSize:])):
			records = append(records, line[prefixSize:])
		default:
			damaged++
		}
	}
	return records, damaged
}
