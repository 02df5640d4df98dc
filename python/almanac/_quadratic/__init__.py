"""Prior-free band powers: the quadratic maximum-likelihood estimate. docs/method.md has the method."""
