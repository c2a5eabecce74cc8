package main

import (
	"fmt"
	"io"
	"text/tabwriter"
)

// A printer writes one table, whose cells end in tabs.
type printer struct{ table *tabwriter.Writer }

func newPrinter(w io.Writer) *printer { return &printer{tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)} }

func (p *printer) row(format string, args ...any) {
	_, _ = fmt.Fprintf(p.table, format+"\n", args...) // it only buffers
}

func (p *printer) flush() error {
	p.row("")
	return p.table.Flush()
}
