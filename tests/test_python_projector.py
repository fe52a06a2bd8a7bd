"""The projector against its adjoint, exact line integrals, SciPy and PyTorch."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from package import POSE, lamino
from scipy.sparse.linalg import lsqr
from support import COLUMNS, GEOMETRY, ROWS, distance, line_integrals, read, recon, truth, write
from support import lamino as command

THETA = np.arange(60) * 6.0
SHAPE = (20, 44, 45)
# The transforms interpolate in float32, and are tested against direct sums to this accuracy.
ACCURACY = 1e-4


@pytest.fixture
def projector():
    return lamino.Projector(SHAPE, (ROWS, COLUMNS), THETA, **POSE)


@pytest.mark.parametrize("pad", ["none", "auto"])
@pytest.mark.parametrize("detector", [(16, 24), (15, 23), (16, 23), (15, 24), (1, 7), (2, 8)])
def test_the_adjoint_is_exact(detector, pad):
    rng = np.random.default_rng(0)
    theta = rng.uniform(0, 360, 17)
    operator = lamino.Projector((9, 20, 21), detector, theta, lamino_angle=-35, rotation_axis=3.3, pad=pad)
    volume = rng.standard_normal(operator.volume_shape)
    projected = operator.forward(volume)
    # Views that resemble the projection keep the inner products far from zero.
    views = projected + projected.std() * rng.standard_normal(operator.views_shape)
    assert np.vdot(projected, views) == pytest.approx(np.vdot(volume, operator.adjoint(views)), rel=ACCURACY)
    assert np.vdot(volume, operator.normal(volume)) == pytest.approx(
        np.vdot(projected, projected), rel=ACCURACY
    )


@pytest.mark.parametrize("pad", ["none", "auto"])
def test_project_and_fbp_are_the_commands(pad):
    views = line_integrals(THETA).astype(np.float32)
    write("scan.h5", data=views, theta=THETA)
    write("volume.h5", data=truth(SHAPE))
    command(f"project volume.h5 --like scan.h5 {GEOMETRY} --pad {pad} -o views.h5")
    projected = lamino.project(truth(SHAPE), (ROWS, COLUMNS), THETA, pad=pad, **POSE)
    assert np.array_equal(projected, read("views.h5"))
    # Voxels blur the edges of the balls.
    assert distance(projected, views) < 0.1

    wanted, _ = recon(f"scan.h5 {GEOMETRY} --minus-log false --method fbp --shape 20,44,45 --pad {pad}")
    assert np.array_equal(lamino.Projector(SHAPE, (ROWS, COLUMNS), THETA, pad=pad, **POSE).fbp(views), wanted)


def test_a_projector_can_be_shared_and_pickled(projector):
    volumes = [scale * truth(SHAPE) for scale in range(1, 5)]
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(projector.forward, volumes))
    copy = pickle.loads(pickle.dumps(projector))
    assert np.array_equal(together, [copy.forward(volume) for volume in volumes])


def test_bad_input_leaves_the_projector_usable(projector):
    wanted = projector.adjoint(np.ones(projector.views_shape))
    with pytest.raises(ValueError, match=r"takes \(20, 44, 45\)"):
        projector.forward(np.ones((20, 45, 44)))
    views = np.ones(projector.views_shape)
    views[30, 2, 1] = np.inf
    with pytest.raises(ValueError, match=r"\(30, 2, 1\) is inf"):
        projector.adjoint(views)
    assert np.array_equal(projector.adjoint(np.ones(projector.views_shape)), wanted)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volume_shape": (4, -4, 4)}, "volume_shape"),
        ({"volume_shape": (2**62,) * 3}, "volume"),
        ({"volume_shape": (30000,) * 3}, "of memory"),
        ({"detector_shape": 8}, "detector_shape"),
        ({"theta": []}, "theta"),
        ({"theta": [np.nan]}, "finite"),
        ({"lamino_angle": "auto"}, "lamino_angle"),
        ({"rotation_axis": 99}, "off the detector"),
        ({"memory_limit": 100}, "memory_limit is"),
        ({"alpha": 1}, "no keyword 'alpha'"),
    ],
)
def test_a_bad_geometry_is_refused(change, message):
    given = {"volume_shape": (4, 8, 8), "detector_shape": (8, 8), "theta": [0], "lamino_angle": 10}
    with pytest.raises(ValueError, match=message):
        lamino.Projector(**given | change)


def test_lsqr_fits_the_views(projector):
    views = projector.forward(truth(SHAPE))
    found = lsqr(projector.as_linear_operator(), views.ravel(), iter_lim=20)[0].reshape(SHAPE)
    assert distance(projector.forward(found), views) < 0.01
    # The cone that a tilted scan does not measure keeps the volume further off.
    assert distance(found, truth(SHAPE)) < 0.4


def test_lsqr_reconstructs_the_chip(reference):
    scan = lamino.read(reference / "data/chip.h5")
    with h5py.File(reference / "data/chip_truth.h5") as file:
        wanted = file["exchange/data"][:]
    operator = lamino.Projector(wanted.shape, scan.views.shape[1:], scan.theta, lamino_angle=30)
    found = lsqr(operator.as_linear_operator(), scan.views.ravel(), iter_lim=30)[0].reshape(wanted.shape)
    # The true volume itself fits these views only within 1 %.
    assert distance(operator.forward(found), scan.views) < 0.01
    assert distance(found, wanted) < distance(operator.fbp(scan.views), wanted)


def test_pytorchs_gradient_is_the_adjoint(projector):
    torch = pytest.importorskip("torch", reason="needs PyTorch in the tests' environment")
    from lamino.torch import Projector

    layer = Projector(projector)
    volumes = torch.rand(2, *SHAPE, dtype=torch.float64, requires_grad=True)
    views = torch.rand(2, *projector.views_shape, dtype=torch.float64)
    residual = layer(volumes) - views
    (gradient,) = torch.autograd.grad(residual.square().sum() / 2, volumes, create_graph=True)
    assert gradient.dtype == torch.float64
    for found, misfit in zip(gradient.detach(), residual.detach(), strict=True):
        assert np.array_equal(found, projector.adjoint(misfit))

    direction = torch.rand_like(volumes)
    (curvature,) = torch.autograd.grad(gradient, volumes, direction)
    assert distance(curvature.numpy(), layer.normal(direction).numpy()) < 10 * ACCURACY
    with pytest.raises(ValueError, match="shape ends in"):
        layer(views)
