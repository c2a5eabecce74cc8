package replay

import (
	"image/color"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	panelWidth  vg.Length = 480
	panelHeight vg.Length = 280
	legendWidth vg.Length = 90
	margin      vg.Length = 12
)

// Okabe and Ito's colors, which the color-blind can distinguish, with gray for yellow.
var palette = []color.RGBA{
	{213, 94, 0, 255}, {230, 159, 0, 255}, {0, 0, 0, 255}, {0, 114, 178, 255},
	{0, 158, 115, 255}, {204, 121, 167, 255}, {86, 180, 233, 255}, {128, 128, 128, 255},
}

// WriteSVG draws hit ratio against size, with a row for each trace and a column
// for each mode.
func (r *Report) WriteSVG(w io.Writer) error {
	tiles := draw.Tiles{Rows: len(r.Traces), Cols: len(r.Traces[0].Sweeps)}
	svg := vgsvg.New(vg.Length(tiles.Cols)*panelWidth, vg.Length(tiles.Rows)*panelHeight)
	page := draw.New(svg)
	page.SetColor(color.White)
	page.Fill(page.Path())
	for y, t := range r.Traces {
		for x, s := range t.Sweeps {
			panel := draw.Crop(tiles.At(page, x, y), margin, -margin, margin, -margin)
			if err := drawSweep(panel, filepath.Base(t.Name), s); err != nil {
				return err
			}
		}
	}
	_, err := svg.WriteTo(w)
	return err
}

func drawSweep(panel draw.Canvas, name string, s Sweep) error {
	p := plot.New()
	p.Title.Text = name + " at " + s.Mode.title()
	p.X.Label.Text = string(s.Mode)
	p.Y.Label.Text = "hit ratio, %"
	p.X.Tick.Label.Font.Size = 8
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{225}, color.Gray{225}
	p.Add(grid)

	// Beside the plot, where it hides no curve.
	legend := plot.NewLegend()
	legend.Top, legend.Left = true, true
	for _, cache := range s.Caches {
		points := curve(s, cache)
		if points == nil {
			continue
		}
		line, marks, err := plotter.NewLinePoints(points)
		if err != nil {
			return err
		}
		i := slices.Index(Caches(), cache) // so that a cache looks the same in every chart
		line.Color = palette[i%len(palette)]
		line.Width = 1.5
		marks.Color = line.Color
		marks.Shape = plotutil.Shape(i)
		if contenders[i].sizing != byBudget {
			line.Dashes = []vg.Length{4, 2}
		}
		p.Add(line, marks)
		legend.Add(cache, line, marks)
	}

	const pad = 1.15
	p.X.Min, p.X.Max = float64(s.Points[0].Capacity)/pad, float64(s.Points[len(s.Points)-1].Capacity)*pad
	p.X.Tick.Marker = ticks(s, math.Log(p.X.Max/p.X.Min))
	p.X.Scale = plot.LogScale{}
	if p.Y.Min > p.Y.Max {
		p.Y.Min, p.Y.Max = 0, 100
	}
	fitPercents(&p.Y)
	p.Draw(draw.Crop(panel, 0, -legendWidth, 0, 0))
	legend.Draw(draw.Crop(panel, panel.Size().X-legendWidth+margin, 0, 0, -2*margin))
	return nil
}

// fitPercents widens an axis to whole steps, and labels each.
func fitPercents(a *plot.Axis) {
	step := 10.0
	if a.Max-a.Min < 20 {
		step = 2
	}
	a.Min = min(math.Floor(a.Min/step)*step, 100-step)
	a.Max = max(math.Ceil(a.Max/step)*step, a.Min+step)
	var marks plot.ConstantTicks
	for v := a.Min; v <= a.Max; v += step {
		marks = append(marks, plot.Tick{Value: v, Label: strconv.Itoa(int(v))})
	}
	a.Tick.Marker = marks
}

func curve(s Sweep, cache string) plotter.XYs {
	var points plotter.XYs
	for _, p := range s.Points {
		if r, ok := p.Results[cache]; ok {
			points = append(points, plotter.XY{X: float64(p.Capacity), Y: 100 * r.HitRatio})
		}
	}
	return points
}

// ticks marks each size, and labels those that have room on an axis of a given
// logarithmic span.
func ticks(s Sweep, span float64) plot.ConstantTicks {
	const mostLabels = 7
	var all plot.ConstantTicks
	last := math.Inf(-1)
	for _, p := range s.Points {
		t := plot.Tick{Value: float64(p.Capacity)}
		if at := math.Log(t.Value); at-last >= span/mostLabels {
			t.Label = s.Mode.format(p.Capacity)
			last = at
		}
		all = append(all, t)
	}
	return all
}
