"""The types that an editor is offered."""

import inspect
from typing import get_args

import pytest

import napari_scs as scs
from napari_scs.api import options
from napari_scs.core.densities import FITTERS
from napari_scs.denoising.methods import METHODS as DENOISING
from napari_scs.inpainting.methods import METHODS as INPAINTING
from napari_scs.learning.methods import METHODS as LEARNING
from napari_scs.settings.base import ESTIMATORS, QUALITIES


@pytest.mark.parametrize(
    ("function", "typed"),
    [
        (scs.denoise, options.DenoiseOptions),
        (scs.inpaint, options.InpaintOptions),
        (scs.find_impulses, options.ImpulseOptions),
    ],
)
def test_the_overloads_offer_every_keyword(function, typed):
    parameters = inspect.signature(function).parameters.values()
    assert {p.name for p in parameters if p.kind is p.KEYWORD_ONLY} == typed.__optional_keys__


@pytest.mark.parametrize(
    ("literal", "choices"),
    [
        (options.Quality, QUALITIES),
        (options.Estimator, ESTIMATORS),
        (options.Shrinkage, FITTERS),
        (options.DenoisingMethod, DENOISING),
        (options.InpaintingMethod, INPAINTING),
        (options.LearningMethod, LEARNING),
    ],
)
def test_the_literals_are_the_choices(literal, choices):
    assert set(get_args(literal)) == set(choices)
