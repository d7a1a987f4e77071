"""Growth paths: the series of balanced fairness to any order, on classes or on the nodes of a continuum.

For the prices w of proportional fairness, Psi(X) = sum_i w_i(X) Psi(X - i) is a close lower bound on the
balance function Phi, and a mean over the orders in which the flows X could have come. So a path that adds
flows one by one samples every order up to its length. Sweeps over all subsets of short paths measure the gap.

| Module | Job |
|---|---|
| `kernels` | The compiled walk |
| `lattice` | Phi and Psi in all states below a path's end |
| `samples` | Their sums over the subsets of each size |
| `walkers` | What a model must offer |
| `models` | Two cells, any cells, and linear constraints |
| `sources` | Samples of paths, and of the gap |
| `rungs` | Replicated samples that are doubled within a budget |
| `terms` | From samples to the terms of the series, with their tail |
| `sums` | From terms to the slowdown at each load |
| `mix` | Which samples to take next |
"""
