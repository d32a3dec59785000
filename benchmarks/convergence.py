"""Draw docs/images/convergence.png: both solvers' errors, round by round, on five markets."""

from pathlib import Path

from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import error_bound
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.reporting.drawing import house_style, panels, picture
from pmp_ray.reporting.names import colour
from pmp_ray.standin import standin
from pmp_ray.university.markets import MarketSampler

if __name__ == "__main__":
    sampler = MarketSampler(*standin())
    with house_style():
        figure, axes = panels(1, 2, 3.2, ["1,000    "], sharey=True)
        for own, sigma in zip(axes[0], (1, 1.5), strict=True):
            for seed in range(5):
                market, lottery = sampler.draw(seed, sigma=sigma), Lottery.draw(6023, seed)
                for name, text in ("pmp", "Exact solver"), ("pmp_paper", "The paper's solver"):
                    errors = mechanism(name).run(market, lottery).equilibrium.error_by_round
                    own.plot(
                        range(1, len(errors) + 1),
                        errors,
                        color=colour(name),
                        linewidth=1,
                        marker="o",
                        markersize=3,
                        markevery=[-1],
                        clip_on=False,
                        label=None if seed else text,
                    )
            own.axhline(
                error_bound(market), color="#777777", linestyle=":", label="Theorem 1's bound"
            )
            own.set_yscale("symlog", linthresh=1, linscale=0.4)
            own.set(title=f"PMP, σ = {sigma}", xlabel="Round", xscale="log", ylim=(0, None))
            for axis in own.xaxis, own.yaxis:
                axis.set_major_formatter("{x:g}")
        axes[0, 0].set_ylabel("Clearing error (seats)")
        axes[0, 0].legend(loc="lower left")
        (Path(__file__).parent.parent / "docs/images/convergence.png").write_bytes(
            picture(figure, "", "", "").png
        )
