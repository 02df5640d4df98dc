package model

import (
	"slices"

	"almanac/gocore/sht"
)

// Outline is all that a model's size depends on. It holds no data, so a size is known before anything is allocated.
type Outline struct {
	Lmax, ShownLmax int
	Spectra         int // that are free
	Fields          []Field
	Maps            []MapOutline
	Precision       sht.Precision
}

// MapOutline is that of one map.
type MapOutline struct {
	Field, Nside int // of the plan that applies its H
	Noises       int // spectra of isotropic noise
	Dipole       bool
	Images       int // columns of U, those of the dipole included
	Templates    int // that are kept as pixels
	WeightMaps   int // of pixels; none for a map of points
	Rings        int // pairs, of a map of points
}

func modesUpTo(lmax int) float64 { return float64((lmax+1)*(lmax+1) - 4) }

// FieldComponents is how many come before those of the maps' isotropic noise.
func (o *Outline) FieldComponents() (count int) {
	for _, f := range o.Fields {
		count += len(f.Components)
	}
	return count
}

// Components counts the noise's too.
func (o *Outline) Components() int {
	count := o.FieldComponents()
	for _, m := range o.Maps {
		count += m.Noises
	}
	return count
}

// VectorBytes is the size of one vector.
func (o *Outline) VectorBytes() float64 { return 8 * float64(o.Components()) * modesUpTo(o.Lmax) }

// ShownBytes is that of the part of a vector that the posterior maps need.
func (o *Outline) ShownBytes() float64 {
	return 8 * float64(o.FieldComponents()) * modesUpTo(o.ShownLmax)
}

// SpectraBytes is about that of the arrays of spectra, scatters and couplings that one sampler or move holds.
func (o *Outline) SpectraBytes() float64 { return 8 * 30 * float64(o.Spectra) * float64(o.Lmax+1) }

// Bytes is what New allocates and keeps: plans, weights, templates and b.
func (o *Outline) Bytes() float64 {
	total, plans := o.VectorBytes(), map[planKey]bool{}
	for _, f := range o.Fields {
		plans[planKey{f.Nside, o.ShownLmax, 0}] = true
		plans[planKey{f.Nside, o.ShownLmax, f.Spin}] = true
	}
	for _, m := range o.Maps {
		field := o.Fields[m.Field]
		plans[planKey{m.Nside, o.Lmax, field.Spin}] = true
		packedVectors := m.Images
		if len(o.Maps) > len(o.Fields) || m.Noises > 0 { // its share of b is then no run of the whole
			packedVectors++
		}
		total += 8 * float64(packedVectors*(len(field.Components)+m.Noises)) * modesUpTo(o.Lmax)
		total += 8 * float64(m.Templates*(1+field.Spin/2)*12*m.Nside*m.Nside)
		total += o.Precision.Share() * (float64(m.WeightMaps)*sht.PixelWeightBytes(m.Nside, o.Lmax) + sht.RingWeightBytes(m.Rings, o.Lmax))
	}
	for plan := range plans {
		total += sht.PlanBytes(plan.nside, sht.Field{Lmax: plan.lmax, Spin: plan.spin})
	}
	return total
}

// WorkspaceBytes is that of one Workspace: the largest transform's scratch, one field's coefficients, and the loops' strips.
func (o *Outline) WorkspaceBytes() float64 {
	transform := 0.0
	for _, m := range o.Maps {
		transform = max(transform, sht.WorkspaceBytes(m.Nside, sht.Field{Lmax: o.Lmax, Spin: o.Fields[m.Field].Spin}))
		if o.Precision == sht.Single {
			alike := slices.DeleteFunc(slices.Clone(o.Maps), func(other MapOutline) bool {
				return other.Nside != m.Nside || o.Fields[other.Field].Spin != o.Fields[m.Field].Spin
			})
			transform = max(transform, sht.BatchBytes(len(alike), m.Rings, sht.Field{Lmax: o.Lmax, Spin: o.Fields[m.Field].Spin}))
		}
	}
	strips := 8 * 64 * float64(o.Components()) * float64(o.Lmax+1)
	return transform + o.VectorBytes()/float64(len(o.Fields)) + strips
}

// Bytes is memory that some work needs: once, and for each chain or task that runs at the same time.
type Bytes struct {
	Shared float64 `json:"shared"`
	Each   float64 `json:"each"`
}

// Plus adds another need.
func (b Bytes) Plus(other Bytes) Bytes { return Bytes{b.Shared + other.Shared, b.Each + other.Each} }
