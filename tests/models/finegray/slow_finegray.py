"""Fine and Gray's formulas, written out loop by loop."""

import numpy as np


def slow_finegray(time, cause, x, beta, strata=None, groups=None, weights=None, offset=None):
    """The pseudo-likelihood, score, information, η + ψ and baseline jumps. `x(t)` gives all rows at time t."""
    n = len(time)
    strata, groups, offset = (np.zeros(n) if v is None else np.asarray(v) for v in (strata, groups, offset))
    c = np.ones(n) if weights is None else np.asarray(weights)

    def censoring(group, u):
        at_risk = c[(groups == group) & (time >= u)].sum()
        return at_risk, c[(groups == group) & (time == u) & (cause == 0)].sum()

    def censoring_times(group):
        return np.unique(time[(groups == group) & (cause == 0)])

    def g_before(group, t):
        return np.prod([1 - censoring(group, u)[1] / censoring(group, u)[0] for u in censoring_times(group) if u < t])

    def weight(i, t):
        if time[i] >= t:
            return 1.0
        own = groups == groups[i]
        carried = cause[i] > 1 and (t <= time[own].max() or cause[own].all())
        return g_before(groups[i], t) / g_before(groups[i], time[i]) if carried else 0.0

    llf, information, jumps, terms = 0.0, 0.0, {}, []
    eta = np.zeros((n, len(beta)))
    for stratum, t in sorted(set(zip(strata[cause == 1], time[cause == 1], strict=True))):
        linear = x(t) @ beta + offset
        risk = np.array([weight(i, t) for i in range(n)]) * np.exp(linear) * (strata == stratum)
        events = (time == t) & (cause == 1) & (strata == stratum)
        d, s0 = c[events].sum(), c @ risk
        deviation = x(t) - (c * risk) @ x(t) / s0
        llf += c[events] @ linear[events] - d * np.log(s0)
        information += d * (deviation.T * c * risk) @ deviation / s0
        jumps[stratum, t] = d / s0
        eta += deviation * (events - risk * d / s0)[:, None]
        terms.append((t, deviation * (c * risk * d / s0)[:, None]))

    psi = np.zeros_like(eta)
    for group in np.unique(groups):
        for u in censoring_times(group):
            earlier = (groups == group) & (cause > 1) & (time < u)
            q = sum((term[earlier].sum(axis=0) for t, term in terms if t >= u), np.zeros(len(beta)))
            at_risk, censored = censoring(group, u)
            martingale = (groups == group) * (((time == u) & (cause == 0)) - (time >= u) * censored / at_risk)
            psi += np.outer(martingale, q / at_risk)
    return {"llf": llf, "score": c @ eta, "information": information, "influence": eta + psi, "jumps": jumps}
