package rows

import (
	"math"
	"math/rand/v2"
)

// skew is below 1, which rand.Zipf does not allow.
const skew = 0.99

// Zipf draws the number of rank k in proportion to 1/k^0.99, with the ranks
// scattered so that popular rows are not neighbours.
//
// The first ranks are exact. For the rest, the weight of k is taken as the
// integral from k-1/2 to k+1/2, which is within 0.04% and can be inverted.
func Zipf(n int) func(*rand.Rand) int {
	head := make([]float64, min(n, 16)) // cumulative weights
	var headSum float64
	for k := range head {
		headSum += math.Pow(float64(k+1), -skew)
		head[k] = headSum
	}
	integral := func(x float64) float64 { return math.Pow(x, 1-skew) / (1 - skew) }
	base := integral(float64(len(head)) + 0.5)
	total := headSum + integral(float64(n)+0.5) - base
	stride := scatter(n)

	return func(r *rand.Rand) int {
		u := r.Float64() * total
		rank := 0
		if u < headSum {
			for head[rank] <= u {
				rank++
			}
		} else {
			x := math.Exp(math.Log((u-headSum+base)*(1-skew)) / (1 - skew))
			rank = min(int(x-0.5), n-1)
		}
		return int(uint64(rank) * stride % uint64(n))
	}
}

// scatter returns a stride that visits every number below n, with near
// multiples far apart.
func scatter(n int) uint64 {
	stride := int(float64(n) / math.Phi)
	for gcd(stride, n) != 1 {
		stride++
	}
	return uint64(stride)
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
