"""A control variate from Dynkin's formula, fitted on a pilot (Newton 1994; Gobet and Maire 2005).

For any u with two continuous, bounded derivatives, and the generator L,

    M = u(X_τ, τ) − u(X_0, 0) − ∫ (∂u/∂t + L u) dt − ∫ ∇u · (the walls' pushes)

has the mean 0. So a quantity F has the mean of F − M, however poor u is. If u is the mean of F from
(x, t) on, F − M is a constant, even along a path of long steps. The nearer u is to that, the
smaller are the variance on every level and the bias too. F − M is an ordinary quantity with an
integral, so the levels measure both afresh.

Here u is a polynomial in the bounded variables of `analysis/control_variables.py`. `collocation.py`
gathers points from a few pilot paths, `greedy.py` picks the terms that matter, and `fit.py` weighs
what they save against what they cost.
"""
