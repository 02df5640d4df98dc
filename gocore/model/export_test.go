package model

import "gonum.org/v1/gonum/floats"

// Amplify spoils the whitening, as a wrong eigenvalue bound would.
func (m *Model) Amplify(factor float64) {
	for _, o := range m.observations {
		floats.Scale(factor, o.Gain)
	}
}
