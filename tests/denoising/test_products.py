from types import SimpleNamespace

import numba
import numpy as np
import pytest

from napari_scs.core import products
from napari_scs.core.vectors import LANES

STEPS = products._blocks_at_once


def product_for(features, monkeypatch):
    """LLVM spreads the sums over the registers that there are, so any processor can run any."""
    target = SimpleNamespace(magic_tuple=lambda: ("", "", features))
    steps = STEPS(SimpleNamespace(codegen=lambda: target))
    monkeypatch.setattr(products, "_blocks_at_once", lambda _: steps)
    multiply = numba.extending.intrinsic(products.multiply._defn)
    return numba.njit("void(f4[:, :, ::1], f4[:, ::1], f4[:, ::1], intp)")(
        lambda weights, inputs, outputs, lanes: multiply(weights, inputs, outputs, lanes)
    )


def test_a_product_has_the_same_bits_with_and_without_avx512(monkeypatch, rng):
    narrow, wide = (product_for(name, monkeypatch) for name in ("+avx2,-avx512f", "+avx512f"))
    few, many = (f.inspect_llvm(f.signatures[0]).count("fmul") for f in (narrow, wide))
    assert few < many
    for outputs, lanes in np.ndindex(40, LANES):
        matrix, bias = rng.normal(size=(7, outputs + 1)), rng.normal(size=outputs + 1)
        given = rng.standard_normal((7, LANES), np.float32)
        results = np.full((2, len(bias) + products.SPARE_ROWS + 1, LANES), np.nan, np.float32)
        for multiply, result in zip((narrow, wide), results, strict=True):
            multiply(products.packed(matrix, bias), given, result, lanes + 1)
        assert np.isnan(results[:, -1]).all()
        first, second = results[:, : len(bias), : lanes + 1]
        assert first == pytest.approx((given.T @ matrix + bias).T[:, : lanes + 1], abs=1e-5)
        np.testing.assert_array_equal(first, second)
