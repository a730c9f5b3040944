"""What a family's coefficients mean, and which tests hold for it.

Classes are looked up as they are, since a subclass may have another link or variance.
"""

from ... import losses

#: The loss is a log-likelihood that leaves no spread to estimate. Poisson's is not listed, because
#: counts that vary more than their mean are the rule, and would pass for evidence.
LIKELIHOODS = (losses.Logistic, losses.Multinomial, losses.Ordinal, losses.Cox)

#: The name of exp(coefficient).
RATIOS: dict[type, str] = {
    losses.Logistic: "odds_ratio",
    losses.Binomial: "odds_ratio",
    losses.Multinomial: "odds_ratio",
    losses.Ordinal: "odds_ratio",
    losses.Cox: "hazard_ratio",
    losses.Poisson: "rate_ratio",
    losses.NegativeBinomial: "rate_ratio",
    losses.Gamma: "mean_ratio",
    losses.Tweedie: "mean_ratio",
}
