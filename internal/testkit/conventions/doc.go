// Package conventions has only tests. They read the project's source, and hold it
// to its layers and to the rules of style that golangci-lint has no check for.
package conventions
