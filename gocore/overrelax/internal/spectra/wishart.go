package spectra

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// Closer than this to the boundary W = 0, rounding would lose z. Refusing moves both into and out of that
// sliver keeps the balance; it holds a fraction of about leastGap^(1+q) of the posterior.
const leastGap = 1e-20

// Wishart moves one band's P under p(C | t): Wishart(dof, S⁻¹), cut to P < I, times |I − P|^q and any lift.
// With S = R Rᵀ and Rᵀ P R = A Aᵀ, the entries of the lower-triangular A are independent but for the cut:
// normal below the diagonal, and chi with dof − j degrees of freedom on it.
type Wishart struct {
	dof, q float64
	fresh  []float64 // for each component, the chance of drawing in place of reflecting
	stream random.Stream
	lift   lift
}

// NewWishart takes each component's chance of a draw in place of a reflection.
func NewWishart(m *model.Model, cell *harmonic.Cell, fresh []float64, stream random.Stream, pool *small.Pool) Wishart {
	s := Wishart{q: m.Q, fresh: fresh, stream: stream, lift: lift{power: m.Lift(cell)}}
	s.dof = cell.Modes - float64(cell.N()+1) - 2*m.Q + 2*s.lift.power
	if m.Floor != nil {
		s.lift.excess = pool.Vector()
		for i := range cell.N() {
			s.lift.excess[i] = math.Sqrt(m.Floor[cell.Index(i, i)] - 1)
		}
	}
	return s
}

// Sweep updates A and L = chol(W) in place. inverse is R⁻¹, so column j of A adds f fᵀ to P, with f = R⁻ᵀ A_j.
func (s *Wishart) Sweep(bartlett, root, inverse small.Matrix, pool *small.Pool) {
	f, u, d := pool.Vector(), pool.Vector(), pool.Vector()
	rows, steps := pool.Matrix().Transpose(inverse), pool.Matrix() // column i of the second is u's change with entry i
	var scratch [3]small.Matrix
	if s.lift.power != 0 {
		scratch, s.lift.g = [3]small.Matrix{pool.Matrix(), pool.Matrix(), pool.Matrix()}, pool.Vector()
	}
	for j := range root.N {
		if s.lift.power != 0 {
			s.lift.begin(bartlett, inverse, j, scratch)
		}
		clear(f)
		for i := j; i < root.N; i++ {
			small.AddScaled(f, bartlett.At(i, j), inverse.Row(i)[:i+1])
		}
		// With this column taken out of P, and u = L⁻¹f, the cut is gap = 1 − uᵀu > 0, and |W| ∝ gap.
		root.Solve(u, f)
		gap := 1 / (1 + small.Dot(u, u))
		copy(d, f)
		root.Update(d)
		root.Solve(u, f)
		root.SolveColumns(steps, rows, j)
		for i := j; i < root.N; i++ {
			for k := range d {
				d[k] = steps.At(k, i)
			}
			e := entry{x: bartlett.At(i, j), gap: gap, slope: small.Dot(u, d), curve: small.Dot(d, d)}
			e.diagonal = i == j
			if e.diagonal {
				e.power = s.dof - float64(j) - 1
			}
			if s.lift.power != 0 {
				e.bend = s.lift.along(i)
			}
			s.reflect(&e, min(s.fresh[i], s.fresh[j]))
			if e.diagonal && -1 < s.q && s.q < 0 {
				s.rescaleGap(&e)
			}
			bartlett.Set(i, j, e.x)
			small.AddScaled(u, e.moved, d)
			gap = e.gap
			if s.lift.power != 0 {
				small.AddScaled(s.lift.g, e.moved, s.lift.steps.Row(i))
			}
		}
		root.Downdate(u, gap, d)
	}
}

// entry is one element x of A, of density x^power exp(−x²/2) gap^q. Adding δ to it makes the gap
// gap − 2·slope·δ − curve·δ².
type entry struct {
	x, power          float64
	diagonal          bool
	gap, slope, curve float64
	moved             float64
	bend              bend
}

func (e *entry) allows(delta, gap float64) bool {
	return min(gap, e.gap) > leastGap && (!e.diagonal || e.x+delta > 0)
}

func (e *entry) move(delta, gap float64) {
	e.x, e.moved, e.gap, e.slope = e.x+delta, e.moved+delta, gap, e.slope+e.curve*delta
	e.bend.move(delta)
}

// cut returns the two δ at which the gap closes.
func (e *entry) cut() (lo, hi float64) {
	far := math.Abs(e.slope) + math.Sqrt(e.slope*e.slope+e.curve*e.gap)
	if e.slope >= 0 {
		return -far / e.curve, e.gap / far
	}
	return -e.gap / far, far / e.curve
}

// slice returns the range of δ in which x^power exp(−x²/2) falls by less than a factor exp(drop).
func (e *entry) slice(drop float64) (lo, hi float64) {
	x := e.x
	if !e.diagonal {
		edge := math.Sqrt(x*x + 2*drop)
		return -edge - x, edge - x
	}
	// The log density is concave in s = ln(1 + δ/x), so Newton's method closes in from any point outside.
	solve := func(s float64) float64 {
		for range 100 {
			grown := math.Expm1(2 * s)
			step := (e.power*s - x*x*grown/2 + drop) / (e.power - x*x*(grown+1))
			if s -= step; !(math.Abs(step) > 1e-8*math.Abs(s)) { // the error is now about step²
				break
			}
		}
		return x * math.Expm1(s)
	}
	if e.power <= 0 {
		return -x, solve(math.Log1p(2*drop/(x*x)) / 2)
	}
	// About its peak, the log density curves by less than −1 above and less than −2 below. That bounds both ends.
	peak := math.Sqrt(e.power)
	reach := math.Sqrt(max(e.power*math.Log(peak/x)-(e.power-x*x)/2, 0) + drop)
	hi = solve(math.Log((peak + math.Sqrt2*reach) / x))
	if reach < peak {
		return solve(math.Log((peak - reach) / x)), hi
	}
	return solve(-(drop + x*x/2) / e.power), hi
}

// reflect takes a slice within the cut, then reflects x in it or draws from it, and accepts on gap^q and the bend.
func (s *Wishart) reflect(e *entry, fresh float64) {
	cutLo, cutHi := e.cut()
	lo, hi := e.slice(s.stream.Exponential())
	lo, hi = max(lo, cutLo), min(hi, cutHi)
	delta := lo + hi
	if s.stream.Uniform() < fresh {
		delta = lo + s.stream.Uniform()*(hi-lo)
	}
	gap := e.curve * (delta - cutLo) * (cutHi - delta)
	if e.allows(delta, gap) && ((s.q == 0 && e.bend.power == 0) || s.q*math.Log(gap/e.gap)+e.bend.logRatio(delta) > -s.stream.Exponential()) {
		e.move(delta, gap)
	}
}

// rescaleGap is a Metropolis step in ln gap. For q < 0 the density has a spike at the cut, which
// reflections alone would seldom enter or leave.
func (s *Wishart) rescaleGap(e *entry) {
	logRatio := 2 / (1 + s.q) * s.stream.Normal()
	gap := e.gap * math.Exp(logRatio)
	slope := math.Copysign(math.Sqrt(e.slope*e.slope+e.curve*(e.gap-gap)), e.slope) // NaN past the parabola's top
	delta := (e.gap - gap) / (e.slope + slope)
	logDensity := e.power*math.Log1p(delta/e.x) - delta*(e.x+delta/2) + (1+s.q)*logRatio + math.Log(e.slope/slope)
	if e.allows(delta, gap) && logDensity+e.bend.logRatio(delta) > -s.stream.Exponential() {
		e.move(delta, gap)
	}
}
