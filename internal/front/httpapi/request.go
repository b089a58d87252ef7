package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/base/admission"
	"github.com/hibase-db/hibase/internal/base/size"
	"github.com/hibase-db/hibase/internal/data/value"
)

type sqlRequest struct {
	SQL           string  `json:"sql"`
	Params        []param `json:"params"`
	Fresh         bool    `json:"fresh"`
	MaxRows       int     `json:"max_rows"`
	TimeoutMillis int64   `json:"timeout_ms"`
}

// headBytes of a body are read before its statement is admitted, so that a client who
// sends slowly holds up nobody, and a waiting one costs little.
const headBytes = 64 << 10

// requestError is a request's own fault.
type requestError struct {
	error
	status int
}

// readRequest admits a statement and reads it. It ignores Content-Type, which "curl -d"
// gets wrong. The ticket must be released unless there is an error.
func (a *api) readRequest(ctx context.Context, w http.ResponseWriter, r *http.Request) (sqlRequest, *admission.Ticket, error) {
	// A body that declares itself too large is not read at all.
	if r.ContentLength > a.Limits.BodyBytes {
		return sqlRequest{}, nil, a.badRequest(&http.MaxBytesError{})
	}

	source := http.MaxBytesReader(w, r.Body, a.Limits.BodyBytes)
	body, err := io.ReadAll(io.LimitReader(source, headBytes))
	if err != nil {
		return sqlRequest{}, nil, a.badRequest(err)
	}

	length := max(int64(len(body)), r.ContentLength)
	more := len(body) == headBytes && r.ContentLength != headBytes
	if more && r.ContentLength < 0 {
		length = a.Limits.BodyBytes
	}
	ticket, err := a.Memory.Enter(ctx, length)
	if err != nil {
		return sqlRequest{}, nil, err
	}

	if more {
		// The wait was not the client's doing. A dead connection fails the read too.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(a.Limits.Request))
		body, err = io.ReadAll(io.MultiReader(bytes.NewReader(body), source))
	}

	var request sqlRequest
	if err == nil {
		request, err = parseRequest(body)
	}
	if err != nil {
		ticket.Release()
		return sqlRequest{}, nil, a.badRequest(err)
	}
	return request, ticket, nil
}

func (a *api) badRequest(cause error) requestError {
	switch {
	case errors.As(cause, new(*http.MaxBytesError)):
		return requestError{fmt.Errorf("the request is over the limit of %s", size.Bytes(a.Limits.BodyBytes)), http.StatusRequestEntityTooLarge}
	case errors.Is(cause, os.ErrDeadlineExceeded):
		return requestError{fmt.Errorf("the request took over the limit of %s to arrive", a.Limits.Request), http.StatusRequestTimeout}
	}
	return requestError{fmt.Errorf(`%w; the body should be like {"sql":"SELECT * FROM t WHERE id = ?","params":[1]}`, cause), http.StatusBadRequest}
}

func parseRequest(body []byte) (request sqlRequest, err error) {
	if !utf8.Valid(body) { // the decoder would replace such bytes in silence
		return request, errors.New("the body is not UTF-8")
	}

	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()

	var mistyped *json.UnmarshalTypeError
	switch err := decoder.Decode(&request); {
	case errors.Is(err, io.EOF):
		return request, errors.New("the body is empty")
	case errors.As(err, &mistyped):
		return request, fmt.Errorf("%s cannot be a JSON %s", cmp.Or(mistyped.Field, "the body"), mistyped.Value)
	case err != nil:
		return request, err
	case decoder.InputOffset() < int64(len(body)):
		return request, errors.New("more follows the JSON object")
	case request.SQL == "":
		return request, errors.New(`"sql" is missing`)
	case request.MaxRows < 0:
		return request, errors.New(`"max_rows" is negative`)
	case request.TimeoutMillis < 0:
		return request, errors.New(`"timeout_ms" is negative`)
	}

	return request, nil
}

// param is a statement's parameter. It reads numbers itself, so that an
// integer never passes through a float.
type param struct{ value value.Value }

func (p *param) UnmarshalJSON(text []byte) (err error) {
	switch text[0] {
	case 'n':
	case 't', 'f':
		p.value = value.NewBool(text[0] == 't')
	case '"':
		var s string
		err = json.Unmarshal(text, &s)
		p.value = value.NewText(s)
	case '{', '[':
		p.value, err = parseBlob(text)
	default:
		p.value, err = parseNumber(text)
	}

	return err
}

func parseBlob(text []byte) (value.Value, error) {
	var object map[string]*string
	if err := json.Unmarshal(text, &object); err != nil || len(object) != 1 || object["hex"] == nil {
		return value.Value{}, errors.New(`a parameter is null, a boolean, a number, a string or {"hex":"00ff"}`)
	}
	blob, err := hex.DecodeString(*object["hex"])
	return value.NewBlob(blob), err
}

func parseNumber(text []byte) (value.Value, error) {
	if bytes.ContainsAny(text, ".eE") {
		f, _ := strconv.ParseFloat(string(text), 64) // out of range is infinity, as results write it
		return value.NewFloat(f), nil
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil {
		return value.Value{}, fmt.Errorf("the parameter %.40s does not fit a 64-bit INTEGER", text)
	}
	return value.NewInt(n), nil
}
