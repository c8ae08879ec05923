package umaauthztest

import (
	"crypto/rand"
	"crypto/rsa"
	"math/big"
	"sync"
)

// testKeys is shared by all servers of a process, because that is what makes
// keys cheap. No test can observe it.
var testKeys keyPool //nolint:gochecknoglobals // See above.

// keyPool makes distinct 2048-bit RSA keys by using each prime in many keys: 33 primes give 528
// keys, which would otherwise take 1,056 primes. Keys that share a prime can be factored, so these
// are good for tests and nothing else.
type keyPool struct {
	mu      sync.Mutex
	primes  []*big.Int
	partner int // the next prime to pair with the newest
}

const publicExponent = 65537

func (k *keyPool) next() (*rsa.PrivateKey, error) {
	for {
		p, q, err := k.nextPair()
		if err != nil {
			return nil, err
		}
		one := big.NewInt(1)
		totient := new(big.Int).Mul(new(big.Int).Sub(p, one), new(big.Int).Sub(q, one))
		d := new(big.Int).ModInverse(big.NewInt(publicExponent), totient)
		if d == nil {
			continue // One prime in 65,536 does not suit the exponent.
		}
		key := &rsa.PrivateKey{
			PublicKey: rsa.PublicKey{N: new(big.Int).Mul(p, q), E: publicExponent},
			D:         d,
			Primes:    []*big.Int{p, q},
		}
		key.Precompute()
		return key, key.Validate()
	}
}

func (k *keyPool) nextPair() (p, q *big.Int, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for k.partner >= len(k.primes)-1 {
		prime, err := rand.Prime(rand.Reader, 1024)
		if err != nil {
			return nil, nil, err
		}
		k.primes, k.partner = append(k.primes, prime), 0
	}
	k.partner++
	return k.primes[len(k.primes)-1], k.primes[k.partner-1], nil
}
