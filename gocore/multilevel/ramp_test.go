package multilevel

import (
	"math"
	"testing"
)

func TestRampsKeepTheEnergyOfAnOscillator(t *testing.T) {
	for bound, times := range map[float64][]float64{2.1e-4: shortRamp, 1.4e-5: longRamp} {
		for frequency := 0.005; frequency < 1; frequency += 0.005 {
			for angle := 0.0; angle < math.Pi; angle += 0.2 {
				x, v := math.Sincos(angle)
				for i, time := range times {
					if i%2 == 0 {
						v -= time * frequency * x
					} else {
						x += time * frequency * v
					}
				}
				if change := x*x + v*v - 1; !(math.Abs(change) < bound) {
					t.Fatalf("%d times, frequency %g: the energy changed by %g", len(times), frequency, change)
				}
			}
		}
	}
}
