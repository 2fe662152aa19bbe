package atline

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/sib9timed/sib9timed/internal/wire/pws"
)

// Charset is a value of +CSCS, in which a modem gives and takes text.
type Charset string

// InHex reports whether text comes as one line of hex digits.
func (c Charset) InHex() bool { return c == "UCS2" || c == "HEX" }

// Decode returns text as UTF-8. What does not fit the set is kept as well as can be.
func (c Charset) Decode(text string) string {
	octets, notHex := hex.DecodeString(text)
	page := charmap.ISO8859_1
	switch {
	case c == "UCS2" && notHex == nil && len(octets)%2 == 0:
		units := make([]uint16, len(octets)/2)
		_, _ = binary.Decode(octets, binary.BigEndian, units) // they fit
		return string(utf16.Decode(units))
	case c == "HEX" && notHex == nil:
		return Charset("GSM").Decode(string(octets))
	case c == "GSM" && !strings.ContainsFunc(text, func(r rune) bool { return r > 0x7f }):
		return pws.GSMText([]byte(text))
	case c == "PCCP437":
		page = charmap.CodePage437
	case c == "PCCP850":
		page = charmap.CodePage850
	case c != "8859-1" && utf8.ValidString(text):
		return text
	}
	decoded, _ := page.NewDecoder().String(text) // every octet has a character
	return decoded
}

// Encode returns ASCII text as a string parameter of a command.
func (c Charset) Encode(text string) string {
	switch c {
	case "UCS2":
		octets, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune(text)))
		return fmt.Sprintf("%X", octets)
	case "HEX":
		return fmt.Sprintf("%X", text)
	}
	return text
}
