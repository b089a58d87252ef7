package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

func (a *app) importCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import TABLE FILE",
		Short: "Load a CSV, TSV or JSON Lines file",
		Long: `Loads CSV, TSV or JSON Lines, plain or gzip; - is standard input. A missing table is
created with types inferred from the whole file. One bad row stops the import before
anything is written, unless --rejects is given. An interrupted import can be run again.`,
		Example: `  hibase-cli import people people.csv --key id
  hibase-cli import flights flights.csv.gz --key carrier,flight,time_hour --null NA
  hibase-cli import events - --rejects bad.jsonl < events.jsonl`,
		Args: cmdline.Args("TABLE", "FILE"),
	}

	job := &importJob{app: a}
	flags := command.Flags()
	options := &job.reading
	flags.SortFlags = false
	flags.StringSliceVar(&job.key, "key", nil, "`COLUMNS` of a new table's primary key (default: row_id, counting in file order)")
	flags.StringArrayVar(&options.Null, "null", nil, "`TEXT` that means NULL, as an empty field does; may be repeated")
	flags.StringVar(&job.rejectsPath, "rejects", "", "set bad rows aside in `FILE` and go on")
	types := flags.StringArray("type", nil, "`COLUMN=TYPE` in place of the inferred type; may be repeated")
	flags.StringVar(&options.Format, "format", "", "`FORMAT`: csv, tsv or jsonl (default: detected)")
	flags.StringVar(&options.Delimiter, "delimiter", "", "`CHARACTER` between fields, or tab (default: detected)")
	flags.StringVar(&options.Encoding, "encoding", "", "`NAME` such as windows-1251 or shift_jis (default: detected)")
	flags.StringVar(&options.DateOrder, "date-order", "", "`ORDER` of dates such as 03/04/2026: dmy or mdy")
	flags.StringVar(&options.Decimal, "decimal", "", "decimal `MARK`: point or comma (default: detected)")
	flags.IntVar(&options.HeaderLine, "header-line", 0, "the header is on line `N` (default: detected)")
	flags.BoolVar(&options.NoHeader, "no-header", false, "the file has no header")
	flags.BoolVar(&options.NoQuotes, "no-quotes", false, "the double quote is an ordinary character")
	flags.BoolVar(&options.KeepSpaces, "keep-spaces", false, "keep the spaces around unquoted text")
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		if options.Types, err = parseTypes(*types); err != nil {
			return err
		}
		for i, name := range job.key {
			job.key[i] = strings.TrimSpace(name)
		}
		job.table = args[0]
		return job.run(command.Context(), args[1])
	}

	return command
}

func parseTypes(settings []string) (map[string]value.Type, error) {
	types := map[string]value.Type{}
	for _, setting := range settings {
		at := strings.LastIndex(setting, "=")
		var typ value.Type
		if at < 1 || typ.UnmarshalText([]byte(strings.ToUpper(setting[at+1:]))) != nil || typ == value.Null {
			return nil, cmdline.Usagef("--type %q is not COLUMN=TYPE, with TEXT, INTEGER, FLOAT, BOOLEAN, TIMESTAMP or BLOB", setting)
		}
		types[setting[:at]] = typ
	}

	return types, nil
}
