package report

import (
	"bytes"
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/shoal/shoal/bench/internal/store"
)

const (
	panelWidth  vg.Length = 340
	barPitch    vg.Length = 16
	titleHeight vg.Length = 40
	labelRoom   vg.Length = 125 // to the right of the longest bar
)

// chart draws a panel of bars for each workload, two abreast. Each has its own
// scale, so the bars carry their figures and there is no axis.
func (r *Report) chart(s section) ([]byte, error) {
	most := 0
	for _, w := range s.workloads {
		most = max(most, len(r.resultsOf(w)))
	}
	cols := min(2, len(s.workloads))
	tiles := draw.Tiles{Cols: cols, Rows: (len(s.workloads) + cols - 1) / cols, PadTop: 8, PadBottom: 8, PadLeft: 8, PadY: 10}
	svg := vgsvg.New(vg.Length(cols)*panelWidth, vg.Length(tiles.Rows)*(titleHeight+vg.Length(most)*barPitch))
	canvas := draw.New(svg)
	canvas.SetColor(color.White) // for pages with a dark background
	canvas.Fill(canvas.Path())

	for i, w := range s.workloads {
		results := r.resultsOf(w)
		p := plot.New()
		p.Title.Text = w.Title
		p.Title.TextStyle.Font = sans(11)
		p.Title.Padding = 4
		p.HideAxes()
		p.Add(bars(results))
		p.Draw(tiles.At(canvas, i%cols, i/cols))
	}
	var buf bytes.Buffer
	_, err := svg.WriteTo(&buf)
	// Few viewers have the font that the text was measured in. Arial has its widths.
	return bytes.ReplaceAll(buf.Bytes(), []byte("Liberation Sans"), []byte("Liberation Sans,Arial,sans-serif")), err
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// bars is a plot.Plotter: a bar for each result.
type bars []*Result

func (b bars) Plot(c draw.Canvas, p *plot.Plot) {
	const nameRoom vg.Length = 62
	longest := 0.0
	for _, res := range b {
		longest = max(longest, res.Value)
	}
	left := c.Min.X + nameRoom
	x := func(v float64) vg.Length {
		if v <= 0 {
			return left
		}
		return left + vg.Length(v/longest)*(c.Max.X-labelRoom-left)
	}
	label := text.Style{Color: color.Black, Font: sans(9), YAlign: text.YCenter, Handler: p.TextHandler}

	for i, res := range b {
		y := c.Max.Y - (vg.Length(i)+0.5)*barPitch
		end := x(res.Value)
		half := 0.38 * barPitch
		c.FillPolygon(barColor(res.Cache), []vg.Point{{X: left, Y: y - half}, {X: end, Y: y - half}, {X: end, Y: y + half}, {X: left, Y: y + half}})
		c.FillText(label, vg.Point{X: c.Min.X, Y: y}, string(res.Cache))
		notes := slices.Insert(faults(res.Sample), 0, figure(res.Value, res.Unit))
		c.FillText(label, vg.Point{X: end + 4, Y: y}, strings.Join(notes, ", "))
	}
}

func barColor(cache store.Name) color.Color {
	switch {
	case cache == store.ShoalTyped:
		return color.RGBA{R: 0x12, G: 0x45, B: 0x7a, A: 0xff}
	case cache == store.ShoalKV:
		return color.RGBA{R: 0x1f, G: 0x6f, B: 0xb5, A: 0xff}
	case cache == store.ShoalRows:
		return color.RGBA{R: 0x5a, G: 0xb0, B: 0xe0, A: 0xff}
	case cache.IsPeer():
		return color.Gray{Y: 0xa8}
	}
	return color.Gray{Y: 0xdc}
}
