"""GPyTorch models as our GP, against GPyTorch's own posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from peer_libraries import needs_l4acados

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.learning import from_gpytorch

gpytorch, torch = pytest.importorskip("gpytorch"), pytest.importorskip("torch")
kernels, likelihoods, means = gpytorch.kernels, gpytorch.likelihoods, gpytorch.means
pytestmark = pytest.mark.slow

INPUTS, POINTS = np.random.default_rng(0).normal(size=(2, 50, 3))
TARGETS = np.column_stack([np.sin(INPUTS[:, 0]), INPUTS[:, 1] * INPUTS[:, 2]])
PAIR = torch.Size([2])


class Exact(gpytorch.models.ExactGP):
    def __init__(self, targets, likelihood, kernel, mean=None, gain=1.0):
        super().__init__(torch.tensor(INPUTS), torch.tensor(targets), likelihood)
        self.mean_module = mean or means.ZeroMean(batch_shape=kernel.batch_shape)
        self.covar_module, self.gain = kernel, gain
        self.double()
        torch.manual_seed(0)
        for parameter in self.parameters():
            parameter.data.normal_(0.0, 0.5)

    def forward(self, x):
        x = self.gain * x
        prior = gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))
        if hasattr(self.likelihood, "num_tasks"):
            return gpytorch.distributions.MultitaskMultivariateNormal.from_batch_mvn(prior)
        return prior


def scaled_pair():
    return kernels.ScaleKernel(
        kernels.RBFKernel(ard_num_dims=3, batch_shape=PAIR), batch_shape=PAIR
    )


def single(kernel=None, **options):
    return Exact(
        TARGETS[:, 0], likelihoods.GaussianLikelihood(), kernel or kernels.RBFKernel(), **options
    )


@pytest.mark.parametrize(
    "make",
    [
        single,
        lambda: Exact(TARGETS, likelihoods.MultitaskGaussianLikelihood(2), scaled_pair()),
        lambda: Exact(TARGETS.T, likelihoods.GaussianLikelihood(batch_shape=PAIR), scaled_pair()),
    ],
)
def test_the_converted_gp_has_the_same_posterior(make):
    model = make()
    ours = from_gpytorch(model).predict(POINTS)
    assert model.training
    posterior = model.eval()(torch.tensor(POINTS))
    for own, theirs in zip(ours, (posterior.mean, posterior.variance), strict=True):
        theirs = theirs.detach().numpy()
        assert_allclose(
            own, theirs if theirs.shape == own.shape else np.atleast_2d(theirs).T, atol=1e-7
        )


@pytest.mark.parametrize(
    ("cause", "make"),
    [
        ("MaternKernel", lambda: single(kernels.MaternKernel())),
        ("ConstantMean", lambda: single(mean=means.ConstantMean())),
        ("transform the inputs", lambda: single(gain=2.0)),
        (
            "sees all features",
            lambda: single(kernels.RBFKernel(ard_num_dims=2, active_dims=[0, 1])),
        ),
        ("no ExactGP", lambda: torch.nn.Linear(3, 1)),
    ],
)
def test_another_kind_of_model_is_refused_with_the_cause(cause, make):
    with pytest.raises(InputError, match=cause):
        from_gpytorch(make())


@needs_l4acados
def test_l4acados_model_converts_with_its_feature_selector():
    from sqp_lpv_mpc_ros.mpc.backends.acados_install import import_l4acados

    models = import_l4acados().models
    exact = Exact(TARGETS, likelihoods.MultitaskGaussianLikelihood(2), scaled_pair()).float().eval()
    theirs = models.GPyTorchResidualModel(exact, models.PyTorchFeatureSelector([1, 0, 1, 1]))
    y = np.random.default_rng(1).normal(size=(9, 4))
    for own, expected in zip(
        from_gpytorch(theirs).value_and_jacobian(y), theirs.value_and_jacobian(y), strict=True
    ):
        assert_allclose(own, expected, atol=1e-4)
    timed = models.GPyTorchResidualModel(exact, models.PyTorchFeatureSelector(clock=lambda: 0.0))
    with pytest.raises(InputError, match="clock"):
        from_gpytorch(timed)
