"""Fits hyperparameters with GPyTorch. Nothing else in the package imports torch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import SetupError
from .hyperparameters import Hyperparameters

try:
    import gpytorch
    import torch
except ImportError as error:
    raise SetupError("this needs GPyTorch and PyTorch: pip install gpytorch") from error

_MOST_STEPS = 60
_LENGTH_SCALES = (0.3, 100.0)  # in standard deviations of the feature
_SIGNAL_VARIANCES = (1e-4, 100.0)  # in mean squares of the output, as is the noise
_LEAST_NOISE = 1e-5


class IndependentGps(gpytorch.models.ExactGP):
    """The model that `GaussianProcess` evaluates: one batch entry for each output."""

    def __init__(self, features: Array, targets: Array, prior: Hyperparameters) -> None:
        batch = torch.Size([targets.shape[1]])
        likelihood = gpytorch.likelihoods.GaussianLikelihood(
            batch_shape=batch, noise_constraint=gpytorch.constraints.Positive()
        )
        super().__init__(torch.tensor(features), torch.tensor(targets.T), likelihood)
        bell = gpytorch.kernels.RBFKernel(ard_num_dims=features.shape[1], batch_shape=batch)
        self.kernel = gpytorch.kernels.ScaleKernel(bell, batch_shape=batch)
        self.mean = gpytorch.means.ZeroMean(batch_shape=batch)
        self.double()
        bell.lengthscale = torch.tensor(prior.length_scales[:, None])
        self.kernel.outputscale = torch.tensor(prior.signal_variances)
        likelihood.noise = torch.tensor(prior.noise_variances[:, None])

    def forward(self, features: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(self.mean(features), self.kernel(features))


def fit_hyperparameters(
    data_sets: Sequence[tuple[Array, Array]],
    least_noise: ArrayLike = 0.0,
    progress: Callable[[float], None] | None = None,
) -> Hyperparameters:
    """Maximise the marginal likelihood of (features, targets) sets, each its own draw of the GP.

    The noise's standard deviations stay above `least_noise`.
    """
    features, targets = (np.vstack(part) for part in zip(*data_sets, strict=True))
    spread = np.where(features.std(axis=0) > 1e-9, features.std(axis=0), 1.0)
    least_variance = np.broadcast_to(np.square(least_noise), targets.shape[1:])
    power = np.maximum(np.mean(targets**2, axis=0), np.maximum(2 * least_variance, 1e-6))
    scaled = [
        (torch.tensor(x / spread), torch.tensor((y / np.sqrt(power)).T)) for x, y in data_sets
    ]
    model = _bounded_model(features, targets, np.maximum(least_variance / power, _LEAST_NOISE))
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimiser = torch.optim.LBFGS(
        model.parameters(),
        max_eval=_MOST_STEPS,
        max_iter=_MOST_STEPS,
        tolerance_change=1e-5,
        line_search_fn="strong_wolfe",
    )
    steps = 0

    def loss() -> Any:
        nonlocal steps
        optimiser.zero_grad()
        total = torch.zeros(())
        for x, y in scaled:
            model.set_train_data(x, y, strict=False)
            total = total - likelihood(model(x), y).sum() * len(x) / len(features)
        total.backward()
        steps += 1
        if progress:
            progress(min(steps / _MOST_STEPS, 1.0))
        return total

    with gpytorch.settings.fast_computations(False, False, False), warnings.catch_warnings():
        warnings.simplefilter("ignore", gpytorch.utils.warnings.NumericalWarning)
        optimiser.step(loss)
    return Hyperparameters(
        model.kernel.base_kernel.lengthscale.detach().numpy()[:, 0] * spread,
        model.kernel.outputscale.detach().numpy() * power,
        model.likelihood.noise.detach().numpy()[:, 0] * power,
    )


def _bounded_model(features: Array, targets: Array, least_noise: Array) -> IndependentGps:
    """A model for data of unit size, whose hyperparameters cannot run away."""
    ones = np.ones(targets.shape[1])
    start = Hyperparameters(np.outer(ones, np.ones(features.shape[1])), ones, ones)
    model = IndependentGps(features, targets, start)
    bell, noise = model.kernel.base_kernel, model.likelihood.noise_covar
    bell.register_constraint("raw_lengthscale", gpytorch.constraints.Interval(*_LENGTH_SCALES))
    model.kernel.register_constraint(
        "raw_outputscale", gpytorch.constraints.Interval(*_SIGNAL_VARIANCES)
    )
    floor = torch.tensor(least_noise[:, None])
    noise.register_constraint("raw_noise", gpytorch.constraints.GreaterThan(floor))
    model.double()
    bell.lengthscale, model.kernel.outputscale, noise.noise = 3.0, 1.0, floor + 0.05
    return model
