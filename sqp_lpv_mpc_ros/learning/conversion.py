"""Turns an exact GPyTorch GP into our `GaussianProcess`, which compiled code evaluates."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from .gp import GaussianProcess
from .hyperparameters import Hyperparameters

_TRIAL_POINTS = 20
_AGREEMENT = 0.02  # of the prior's standard deviation; single precision costs a share of that


def from_gpytorch(model: Any, projection: ArrayLike | None = None) -> GaussianProcess:
    """The same posterior as `model`: an `ExactGP`, or l4acados' `GPyTorchResidualModel` of one.

    It needs a zero mean, an RBF kernel, scaled or not, and independent outputs. Its features are
    `projection` @ (state, input): by default those of l4acados' feature selector, or else all.
    Any other model raises an `InputError` that says what does not fit.
    """
    if (selector := getattr(model, "_feature_selector", None)) is not None:
        if any(getattr(selector, name, None) is not None for name in ("clock", "external_inputs")):
            raise InputError("our GP cannot take a clock or external inputs as features")
        if projection is None and selector._input_selection_matrix is not None:
            projection = _array(selector._input_selection_matrix)
    exact = getattr(model, "gp_model", model)
    if not getattr(exact, "train_inputs", None):
        raise InputError(f"{type(exact).__name__} is no ExactGP with training data")
    inputs = _array(exact.train_inputs[0])
    inputs = inputs.reshape(-1, *inputs.shape[-2:])[0]
    targets = _array(exact.train_targets)
    if not hasattr(exact.likelihood, "num_tasks"):  # a batch of GPs has a row for each output
        targets = np.atleast_2d(targets).T
    prior = _prior(exact, targets.shape[1], inputs.shape[1])
    gp = GaussianProcess(prior, projection, capacity=len(inputs))
    gp.add(inputs, targets)
    _check_agreement(exact, gp)
    return gp


def _prior(exact: Any, outputs: int, features: int) -> Hyperparameters:
    mean = getattr(exact, "mean_module", None)
    kernel: Any = getattr(exact, "covar_module", None)
    scale = np.ones(1)
    if type(kernel).__name__ == "ScaleKernel":
        scale, kernel = _array(kernel.outputscale), kernel.base_kernel
    for what, part, wanted in (("mean", mean, "ZeroMean"), ("kernel", kernel, "RBFKernel")):
        if type(part).__name__ != wanted:
            raise InputError(f"our GP's {what} is a {wanted}, but this is a {type(part).__name__}")
    likelihood = exact.likelihood
    try:
        noise = _array(likelihood.noise) if getattr(likelihood, "has_global_noise", True) else 0.0
        if getattr(likelihood, "has_task_noise", False):
            noise = noise + _array(likelihood.task_noises)
        scales = _array(kernel.lengthscale)
        lengths = np.broadcast_to(scales.reshape(-1, scales.shape[-1]), (outputs, features))
        signal, noise = (np.broadcast_to(np.ravel(each), outputs) for each in (scale, noise))
    except (AttributeError, ValueError) as error:
        raise InputError(
            "our GP needs independent outputs, each with one noise level, and a kernel that "
            f"sees all features ({error})"
        ) from error
    return Hyperparameters(lengths, signal, noise)


def _check_agreement(exact: Any, gp: GaussianProcess) -> None:
    """A model's `forward` may do more than its modules show, so compare the two near the data."""
    inputs, prior = gp.data[0][:_TRIAL_POINTS], gp.hyperparameters
    reach = prior.length_scales.min(axis=0) / np.sqrt(inputs.shape[1])
    points = inputs + 0.5 * reach * np.random.default_rng(0).normal(size=inputs.shape)
    was_training = exact.training
    exact.eval()
    posterior = exact(exact.train_inputs[0].new_tensor(points))
    theirs = [_array(posterior.mean), np.sqrt(_array(posterior.variance))]
    exact.train(was_training)
    if not hasattr(exact.likelihood, "num_tasks"):
        theirs = [np.atleast_2d(each).T for each in theirs]
    means, variances = gp.predict(points)
    error = np.abs(np.array(theirs) - [means, np.sqrt(variances)]) / np.sqrt(prior.signal_variances)
    if not error.max() <= _AGREEMENT:
        raise InputError(
            "the model predicts something else than its mean, kernel and data give; "
            "its forward() may transform the inputs or outputs"
        )


def _array(tensor: Any) -> Array:
    return np.array(tensor.detach().cpu().numpy(), dtype=float)
