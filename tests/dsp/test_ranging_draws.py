"""Many draws: whether the uncertainties cover the errors, and whether a ghost ever gets through."""

import importlib.util
import os
from pathlib import Path

import numpy as np
import pytest

from tests.dsp.optical_field import Reflector, says, speckle, swept

pytestmark = pytest.mark.slow
SCENES = Path(os.environ.get("LABCTL_SCENES", Path(__file__).parents[3] / "shared" / "scenes.py"))


def load_scenes():
    spec = importlib.util.spec_from_file_location("scenes", SCENES)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


scenes = load_scenes() if SCENES.exists() else None


@pytest.mark.parametrize("name", [*scenes.RECORDED, *scenes.RANGING] if scenes else [None])
def test_a_scene_made_apart_from_this_project_is_right_on_five_seeds(name):
    if scenes is None:
        reason = f"the scenes are not part of the repository, and {SCENES} is missing (see LABCTL_SCENES)"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    made = (scenes.scene(name, seed) for seed in range(5))
    assert [scenes.fault(scene, scenes.analyzed(scene)) for scene in made] == [None] * 5


def interference(generator):
    spurs = [
        (generator.choice([10e6, 50e6, generator.uniform(2e6, 98e6)]), generator.uniform(-25, 10))
        for _ in range(3)
    ]
    return {
        "spurs": spurs[: generator.integers(4)],
        "hump_hz": generator.uniform(5e6, 80e6) * (generator.random() < 0.2),
    }


def drawn(seed):
    """A moving target, and each effect in about one scene of five."""
    generator = np.random.default_rng([seed, 13])
    uniform = generator.uniform

    def sometimes(value, otherwise=0.0):
        return value if generator.random() < 0.2 else otherwise

    acceleration, amplitude_m, hertz = (
        sometimes(uniform(-200, 200)),
        sometimes(uniform(0, 5e-6)),
        uniform(300, 3000),
    )
    target = Reflector(
        uniform(1, 14),
        uniform(-8, 8),
        sway=lambda times_s: (
            acceleration * times_s**2 / 2 + amplitude_m * np.sin(2 * np.pi * hertz * times_s)
        ),
        gain=sometimes(speckle(10 ** uniform(3.5, 4.6), seed), np.ones_like),
    )
    others = [Reflector(uniform(1, 14), uniform(-8, 8), uniform(-14, -6)), Reflector(0.03, db=uniform(0, 40))]
    reflectors = [target, *(each for each in others if sometimes(True))]
    effects = {
        "period_s": 10e-6 * (1 + sometimes(uniform(-3e-3, 3e-3))),
        "up_share": sometimes(uniform(0.42, 0.58), 0.5),
        "bend": sometimes(10 ** uniform(-3, -1.7)),
        "linewidth_hz": sometimes(10 ** uniform(4.5, 6)),
        "power_ramp": sometimes(uniform(0, 0.3)),
        "feedthrough": sometimes(uniform(0, 20)),
    } | sometimes(interference(generator), {})
    return reflectors, swept(*reflectors, snr_db=uniform(-10, 20), has_pam=seed % 4 > 0, seed=seed, **effects)


@pytest.mark.timeout(900)
def test_in_200_mixed_scenes_the_uncertainty_covers_the_error_and_nothing_is_wrong_in_silence():
    covered, silent = np.zeros(2), []
    for seed in range(200):
        reflectors, capture = drawn(seed)
        result, truth = capture.analyzed(), reflectors[0]
        if result.range_m is None:
            silent += [seed] * (not says(result, "one ramp direction only"))
            continue
        time_s = result.targets[0].time_s
        errors = np.abs([result.range_m - truth.at(time_s), result.velocity_mps - truth.speed_at(time_s)])
        is_covered = errors < 3 * np.array([result.range_uncertainty_m, result.velocity_uncertainty_mps])
        covered += is_covered
        is_ghost = any(
            min(abs(each.range_m - real.range_m) for real in reflectors) > 0.15 for each in result.targets
        )
        is_wrong = is_ghost or (~is_covered & (errors > [0.005, 0.03])).any()
        is_doubted = any(
            says(result, words) for words in ("may be", "in doubt", "would not show", "its centre")
        )
        silent += [seed] * bool(is_wrong and not is_doubted)
    print(f"covered: {covered} of 200; wrong in silence: {silent}")
    assert (covered >= 190).all()
    assert silent == []


@pytest.mark.timeout(900)
def test_noise_and_spurs_alone_give_no_target_in_200_draws():
    found = {}
    for seed in range(200):
        generator = np.random.default_rng([seed, 31])
        capture = swept(periods=generator.choice([3, 10, 40, 150]), seed=seed, **interference(generator))
        found |= {seed: result.targets} if (result := capture.analyzed()).targets else {}
    assert found == {}
