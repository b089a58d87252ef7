package display

import "fmt"

// RowKeys writes row keys as HBase's shell does.
func RowKeys(keys [][]byte) []string {
	const longest = 200
	var shown []string
	for _, key := range keys {
		var text []byte
		for _, b := range key[:min(len(key), longest)] {
			if b < ' ' || b > '~' || b == '\\' {
				text = fmt.Appendf(text, `\x%02X`, b)
			} else {
				text = append(text, b)
			}
		}

		if len(key) > longest {
			text = append(text, "..."...)
		}
		shown = append(shown, string(text))
	}

	return shown
}
