"""Least squares."""

from exactsubset.proof.losses.base import Loss


class Gaussian(Loss):
    name, is_quadratic = "gaussian", True
