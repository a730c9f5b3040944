"""Three ways to bring your own loss, on simulated data: python examples/custom_loss.py"""

import math
from importlib.util import find_spec

import numpy as np
from scipy.special import logsumexp, softmax

import sparsecon
from sparsecon.losses import GLM, from_function


# 1. A family: one sample's term and its two derivatives. It runs as fast as a built-in loss.
class NegativeBinomial(GLM):
    """Counts with mean μ = e^η and variance μ + μ²/size."""

    def term(eta, y, size=1.0):
        return (y + size) * math.log(size + math.exp(eta)) - y * eta

    def derivative(eta, y, size):
        return (y + size) / (1 + size * math.exp(-eta)) - y

    def second_derivative(eta, y, size):
        share = 1 / (1 + size * math.exp(-eta))
        return (y + size) * share * (1 - share)


# 2. A plain object, for a loss that is no sum over samples.
class Cox:
    """Cox's negative log partial likelihood per subject, with Breslow's ties and a ridge."""

    def __init__(self, X, time, event, l2):
        order = np.argsort(-time)  # so that each risk set is a leading run of rows
        self.X, self.weight = X[order], event[order] / len(time)
        self.last = np.searchsorted(-time[order], -time[order], side="right") - 1
        self.dim, self.strong_convexity = X.shape[1], l2

    def value(self, x):
        eta = self.X @ x
        log_risk = np.logaddexp.accumulate(eta)[self.last]
        return self.weight @ (log_risk - eta) + self.strong_convexity / 2 * (x @ x)

    def gradient(self, x):
        return self.X.T @ (self.weight @ self.shares(x) - self.weight) + self.strong_convexity * x

    def hessian(self, x, rows, cols):
        shares, A, B = self.shares(x), self.X[:, rows], self.X[:, cols]
        squares = (A.T * (self.weight @ shares)) @ B
        means = ((shares @ A).T * self.weight) @ (shares @ B)
        return squares - means + self.strong_convexity * (rows[:, None] == cols)

    def shares(self, x):
        """Row i has each subject's share of the risk at time i. This suits some hundreds."""
        at_risk = np.arange(len(self.X)) <= self.last[:, None]
        return softmax(np.where(at_risk, self.X @ x, -np.inf), axis=1)


# 3. A function. Here is the conditional logit: each person picks one of several offers.
def choice_loss(offers, chosen, l2):
    picked = offers[np.arange(len(offers)), chosen].mean(axis=0)

    def fun(x):
        return logsumexp(offers @ x, axis=1).mean() - picked @ x + l2 / 2 * (x @ x)

    def gradient(x):
        expected = np.tensordot(softmax(offers @ x, axis=1), offers, 2) / len(offers)
        return expected - picked + l2 * x

    return from_function(fun, len(picked), gradient=gradient, strong_convexity=l2)


# With JAX, the function alone will do.
def choice_loss_in_jax(offers, chosen, l2):
    import jax

    def fun(x):
        log_chances = jax.nn.log_softmax(offers @ x)
        return -log_chances[np.arange(len(offers)), chosen].mean() + l2 / 2 * (x @ x)

    return from_function(fun, offers.shape[2], strong_convexity=l2)


def main():
    rng = np.random.default_rng(0)
    n, p = 150, 25
    truth = np.zeros(p)
    truth[[3, 17, 22]] = 1.0, -1.0, 0.8
    X, offers = rng.standard_normal((n, p)), rng.standard_normal((n, 4, p))
    counts = rng.negative_binomial(2, 2 / (2 + np.exp(1 + X @ truth)))
    death, dropout = rng.exponential(np.exp(-X @ truth)), rng.exponential(3, n)
    chosen = (offers @ truth + rng.gumbel(size=(n, 4))).argmax(axis=1)

    losses = {
        "counts (family)": NegativeBinomial(X, counts, size=2, fit_intercept=True),
        "survival (object)": Cox(X, np.minimum(death, dropout), death < dropout, l2=1e-3),
        "choices (gradient)": choice_loss(offers, chosen, l2=1e-3),
    }
    if find_spec("jax"):
        losses["choices (JAX)"] = choice_loss_in_jax(offers, chosen, l2=1e-3)

    print(f"{'truth':20} {np.flatnonzero(truth)}  {truth[truth != 0]}")
    for name, loss in losses.items():
        sparsecon.check_loss(loss)
        result = sparsecon.minimize(loss, s=3)
        print(f"{name:20} {result.support}  {result.x[result.support].round(2)}")


if __name__ == "__main__":
    main()
