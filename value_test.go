package hibase_test

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/hibase-db/hibase"
)

// The types are aliases, for which go doc lists no methods, so their comments must.
func TestEveryMethodOfValueAndTypeIsDocumented(t *testing.T) {
	source, err := os.ReadFile("value.go")
	if err != nil {
		t.Fatal(err)
	}

	for _, pointer := range []reflect.Type{reflect.TypeFor[*hibase.Value](), reflect.TypeFor[*hibase.Type]()} {
		for i := range pointer.NumMethod() {
			signature := pointer.Elem().Name() + ") " + pointer.Method(i).Name + "("
			if !strings.Contains(string(source), signature) {
				t.Errorf("value.go does not describe %s", signature)
			}
		}
	}
}
