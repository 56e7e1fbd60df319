"""Turing spots: two species react by Schnakenberg's kinetics in a round dish, and one diffuses faster than the other.

Usage: python two_species.py [PICTURE.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import stencilmg

POINTS, WIDTH = 160, 90.0
FEEDS = {"a": 0.1, "b": 0.9}


def main(picture: str) -> None:
    x, y = (np.indices((POINTS, POINTS)) + 0.5) / POINTS - 0.5
    outside = np.hypot(x, y) > 0.5
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, outside.shape)
    stepper = stencilmg.Stepper(
        {"a": 1.0 + noise, "b": 0.9},  # Next to the uniform steady state.
        centering="cell",
        size=(WIDTH, WIDTH),
        solid=outside,
        boundary={"all": "no_flux"},
        step=0.1,
        fields={
            "a": {"beta": 1, "alpha": 1, "source": f"{FEEDS['a']} + a^2 * b"},
            "b": {"beta": 20, "source": f"{FEEDS['b']} - a^2 * b"},
        },
    )

    figure, panels = plt.subplots(1, 3, figsize=(9, 2.9), layout="constrained")
    for panel, (t, u) in zip(panels, stepper.snapshots([23, 30, 80]), strict=True):
        image = panel.imshow(np.where(outside, np.nan, u["a"]).T, origin="lower", vmin=0, vmax=3.5)
        panel.set(title=f"t = {t:g}", xticks=[], yticks=[])
    figure.colorbar(image, label="a")
    figure.savefig(picture, dpi=100)

    # At rest, what decays is what is fed.
    a = stepper.u["a"][~outside]
    print(f"a ranges up to {a.max():.3f}, and its mean is {a.mean():.3f} of the feed, {sum(FEEDS.values()):g}")
    print(stepper.report)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "two-species.png")
