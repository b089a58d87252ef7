package tabular

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/klauspost/compress/gzip"
)

const gzipMagic = "\x1f\x8b"

// source is a file's bytes, readable any number of times.
type source struct {
	data        io.ReaderAt
	start, size int64
	spool       *os.File
	unlinked    bool
}

type rereadable interface {
	io.ReaderAt
	io.Seeker
}

func newSource(ctx context.Context, r io.Reader, progress func(read, size int64)) (*source, error) {
	data, ok := r.(rereadable)
	if file, isFile := r.(*os.File); isFile {
		info, err := file.Stat()
		if err != nil {
			return nil, err
		}
		if info.IsDir() {
			return nil, errors.New("it is a folder, not a file")
		}
		ok = info.Mode().IsRegular() && info.Size() > 0
	}
	if !ok {
		return spool(&meter{ctx: ctx, r: r, progress: progress})
	}

	start, err := data.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, err
	}
	end, err := data.Seek(0, io.SeekEnd)
	return &source{data: data, start: start, size: end - start}, err
}

func spool(m *meter) (*source, error) {
	file, err := os.CreateTemp("", "hibase-import-")
	if err != nil {
		return nil, fmt.Errorf("cannot make a temporary copy (TMPDIR says where): %w", err)
	}

	// Where an open file can be removed, not even a crash leaves it behind.
	s := &source{data: file, spool: file, unlinked: os.Remove(file.Name()) == nil}

	// A read from a pipe or a terminal cannot be interrupted, only abandoned.
	copied := make(chan error, 1)
	go func() {
		_, err := io.Copy(file, m)
		copied <- err
	}()

	select {
	case err = <-copied:
	case <-m.ctx.Done():
		err = m.ctx.Err()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("copying to a temporary file: %w", err), s.close())
	}

	s.size = m.read
	return s, nil
}

func (s *source) close() error {
	file := s.spool
	s.spool = nil
	if file == nil {
		return nil
	}
	if s.unlinked {
		return file.Close()
	}
	return errors.Join(file.Close(), os.Remove(file.Name()))
}

// open returns the bytes from their start, decompressed. Progress may be nil.
func (s *source) open(ctx context.Context, progress func(read, size int64)) (io.Reader, error) {
	section := io.NewSectionReader(s.data, s.start, s.size)
	r := bufio.NewReaderSize(&meter{ctx: ctx, r: section, size: s.size, progress: progress}, 64<<10)
	magic, err := r.Peek(len(gzipMagic))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if string(magic) != gzipMagic {
		return r, nil
	}

	unzipped, err := gzip.NewReader(r)
	return gzipReader{unzipped}, explainGzip(err)
}

type gzipReader struct{ r io.Reader }

func (g gzipReader) Read(p []byte) (int, error) {
	n, err := g.r.Read(p)
	return n, explainGzip(err)
}

func explainGzip(err error) error {
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return fmt.Errorf("the gzip data is damaged or cut short: %w", err)
}

// meter reports progress, and stops reading when its context ends.
type meter struct {
	ctx        context.Context
	r          io.Reader
	read, size int64
	progress   func(read, size int64)
}

func (m *meter) Read(p []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.r.Read(p)
	m.read += int64(n)
	if m.progress != nil && m.ctx.Err() == nil {
		m.progress(m.read, m.size)
	}
	return n, err
}

// fill is io.ReadFull that tells the end of r from a truncated stream.
func fill(r io.Reader, buffer []byte) (n int, atEnd bool, err error) {
	for n < len(buffer) && err == nil {
		var more int
		more, err = r.Read(buffer[n:])
		n += more
	}
	if errors.Is(err, io.EOF) {
		return n, true, nil
	}
	return n, false, err
}

var otherFormats = []struct{ magic, advice string }{
	{"PK\x03\x04", "a ZIP archive or a workbook; unpack it, or save the sheet as CSV"},
	{"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"},
	{"PAR1\x15", "a Parquet file; export it as CSV or JSON Lines"},
	{"SQLite format 3\x00", "an SQLite database; export a table as CSV"},
	{"%PDF-", "a PDF document, not a table"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it in through zstdcat"},
	{"\xfd7zXZ\x00", "compressed with xz; pipe it in through xzcat"},
	{"BZh91AY", "compressed with bzip2; pipe it in through bzcat"},
	{gzipMagic, "compressed with gzip twice; pipe it in through zcat"},
	{"<?xml", "XML; export it as CSV or JSON Lines"},
	{"<!DOCTYPE", "a web page, not a table"},
}

func refuseOtherFormat(head string) error {
	for _, format := range otherFormats {
		if strings.HasPrefix(head, format.magic) {
			return errors.New("it is " + format.advice)
		}
	}
	return nil
}
