package query

import (
	"context"
	"slices"
	"strings"
	"unicode/utf8"
)

// automaton seeks a segment by the shift-and method. Bit i of its state says that the
// text read so far ends with the segment's first i+1 characters, so one instruction
// carries 64 partial matches forward.
type automaton struct {
	length int
	// wild has the bits of the places that take any character.
	wild []uint64
	// masks has the bits of the places that take a character, for those that the segment
	// has often. For the others there are only the places: a mask for each could take
	// memory that is quadratic in the segment.
	masks  map[rune][]uint64
	places map[rune][]int
	// rarest is a character that the segment has least often.
	rarest rune
}

func newAutomaton(s segment) *automaton {
	a := &automaton{masks: map[rune][]uint64{}, places: map[rune][]int{}, rarest: []rune(s[0].text)[0]}
	var skipped []int
	for _, step := range s {
		for _, c := range step.text {
			a.places[c] = append(a.places[c], a.length)
			a.length++
		}
		for range step.skip {
			skipped = append(skipped, a.length)
			a.length++
		}
	}

	a.wild = make([]uint64, (a.length+63)/64)
	flipBits(a.wild, skipped)

	const mostMasks = 256
	for c, places := range a.places {
		if len(places) < len(a.places[a.rarest]) {
			a.rarest = c
		}
		if len(places)*mostMasks >= a.length {
			a.masks[c] = slices.Clone(a.wild)
			flipBits(a.masks[c], places)
		}
	}
	return a
}

func flipBits(words []uint64, places []int) {
	for _, place := range places {
		words[place/64] ^= 1 << (place % 64)
	}
}

// cutFirst is that of the segment.
func (a *automaton) cutFirst(ctx context.Context, text string) (rest string, ok bool) {
	// No match begins long before the text first has the segment's rarest character.
	first := strings.IndexRune(text, a.rarest)
	if first < 0 {
		return "", false
	}
	text = text[max(0, first-utf8.UTFMax*a.places[a.rarest][0]):]

	state := make([]uint64, len(a.wild))
	last := a.length - 1
	// live counts the words of the state up to the last that is not zero.
	live := 0
	for text != "" {
		poll(ctx)
		c, size := utf8.DecodeRuneInString(text)
		if c == utf8.RuneError && size == 1 {
			c = -1 // a stray byte is not the character that stands in for it
		}
		text = text[size:]

		live = min(live+1, len(state))
		if mask := a.masks[c]; mask != nil {
			advance(state[:live], mask)
		} else {
			flipBits(a.wild, a.places[c])
			advance(state[:live], a.wild)
			flipBits(a.wild, a.places[c])
		}
		for live > 0 && state[live-1] == 0 {
			live--
		}

		if state[last/64]&(1<<(last%64)) != 0 {
			return text, true
		}
	}
	return "", false
}

// advance lengthens every partial match, begins a new one, and keeps those that the mask allows.
func advance(state, mask []uint64) {
	mask = mask[:len(state)]
	carry := uint64(1)
	for i, word := range state {
		state[i] = (word<<1 | carry) & mask[i]
		carry = word >> 63
	}
}
