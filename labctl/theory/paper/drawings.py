"""Draw each figure from its rows, at the width of a journal's column or page."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labctl.drawing import new_figure, series
from labctl.theory.figure import Row, column, draw_capacity
from labctl.theory.paper import data

_COLUMN_IN, _PAGE_IN = (4.6, 3.6), (9.0, 3.7)
_DASHES = ("--", "-.", ":")


def _where(rows: list[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _plot(panel: Axes, rows: list[Row], x: str, y: str, scale: float = 1.0, **style: Any) -> None:
    panel.plot(column(rows, x), column(rows, y) * scale, **style)


def _priority(nsp: float) -> str:
    return f"Priority {nsp:.0%}"


def cdfs(rows: list[Row]) -> Figure:
    figure, panels = new_figure(1, 2, _PAGE_IN)
    for panel, nsp in zip(panels, data.PRIORITIES, strict=True):
        own = _where(rows, nsp=nsp)
        _plot(panel, own, "level", "max_entropy", color="black", linewidth=1.8, label="Max-entropy law")
        for number, order in enumerate(data.ORDERS):
            style = {
                "color": series(number + 1)["color"],
                "linestyle": _DASHES[number],
                "drawstyle": "steps-post",
            }
            _plot(panel, own, "level", f"pam{order}", label=f"{order}-PAM", **style)
        panel.set(
            title=_priority(nsp),
            xlabel="Envelope level (share of full power)",
            ylabel="Cumulative probability",
        )
        panel.legend(fontsize=8)
    return figure


def rates(rows: list[Row]) -> Figure:
    figure, panels = new_figure(2, 2, (9.0, 6.8))
    for index, panel in enumerate(panels):
        own = _where(rows, nsp=(nsp := data.PRIORITIES[index % 2]))
        draw_capacity(panel, own)
        for number, order in enumerate((2, *data.ORDERS)):
            _plot(
                panel,
                own,
                "snr_db",
                f"pam{order}_bits",
                label=f"{order}-PAM",
                **series(number, max(len(own) // 16, 1)),
            )
        if index < 2:
            panel.set(title=_priority(nsp), ylim=(0, 8))
        else:
            panel.set(title=f"{_priority(nsp)}, at low SNR", xlim=(-10, 10), yscale="log", ylim=(1e-4, 4))
    panels[0].legend(fontsize=8)
    return figure


def mse(rows: list[Row]) -> Figure:
    figure, panels = new_figure(1, 2, _PAGE_IN)
    for panel, nsp in zip(panels, data.PRIORITIES, strict=True):
        for number, order in enumerate((2, *data.ORDERS)):
            own = _where(rows, nsp=nsp, order=order)
            _plot(panel, own, "sensing_snr_db", "mse", label=f"{order}-PAM, z/|z|", **series(number))
        for scale, dashes, label in ((1.0, "--", "ς/SNR: by the true envelope"), (0.5, ":", "ς/(2 SNR)")):
            _plot(
                panel,
                own,
                "sensing_snr_db",
                "mse_true_envelope",
                scale,
                color="black",
                linestyle=dashes,
                label=label,
            )
        panel.set(
            title=_priority(nsp),
            xlabel="Sensing SNR (dB)",
            ylabel="MSE of the recovered beat",
            yscale="log",
            ylim=(4e-4, 4),
        )
        panel.legend(fontsize=8)
    return figure


def rmse(rows: list[Row]) -> Figure:
    figure, panels = new_figure(2, 2, (9.0, 6.8))
    quantities = (
        ("range_rmse_m", "range_bound_m", "Range RMSE (mm)"),
        ("velocity_rmse_mps", "velocity_bound_mps", "Velocity RMSE (mm/s)"),
    )
    for index, panel in enumerate(panels):
        nsp, (name, bound, label) = data.PRIORITIES[index % 2], quantities[index // 2]
        for number, order in enumerate((2, *data.ORDERS)):
            own = _where(rows, nsp=nsp, order=order, estimator="normalize")
            _plot(panel, own, "sensing_snr_db", name, 1e3, label=f"{order}-PAM, z/|z|", **series(number))
        own = _where(rows, nsp=nsp, estimator="matched")
        _plot(panel, own, "sensing_snr_db", name, 1e3, label=f"{own[0]['order']}-PAM, matched", **series(4))
        _plot(
            panel,
            own,
            "sensing_snr_db",
            bound,
            1e3,
            color="black",
            linestyle="--",
            label="Its Cramér–Rao bound",
        )
        panel.set(title=_priority(nsp), xlabel="Sensing SNR (dB)", ylabel=label, yscale="log")
    panels[0].legend(fontsize=8, title=f"{rows[0]['trials']:,} trials a point", title_fontsize=8)
    return figure


def _against_priority(rows: list[Row], name: str, label: str) -> Figure:
    figure, (panel,) = new_figure(1, 1, _COLUMN_IN)
    for number, (low, high) in enumerate(data.LIMITS):
        own, style = _where(rows, min=low, max=high), series(number)
        style["markevery"] = (number % 2 * 5, 10)
        panel.plot(100 * column(own, "nsp"), column(own, name), label=f"{low:g} to {high:g}", **style)
    panel.set(xlabel="Sensing priority (%)", ylabel=label, xlim=(0, 100))
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, title="Envelope limits", title_fontsize=8)
    return figure


def gap(rows: list[Row]) -> Figure:
    return _against_priority(rows, "gap_bits", "C − log₂((B − A)/σ) (bit/symbol)")


def variance(rows: list[Row]) -> Figure:
    return _against_priority(rows, "max_variance", "Largest variance of the envelope")


def frontier(rows: list[Row]) -> Figure:
    figure, (panel,) = new_figure(1, 1, _COLUMN_IN)
    papers, ours = _where(rows, method="max-entropy"), _where(rows, method="optimal")
    order = data.FRONTIER_ORDER
    curves = (
        (
            ours,
            "range_bound_m",
            "capacity_at_bound_bits",
            "Capacity at the Cramér–Rao bound",
            {"color": "black", "linestyle": "--"},
        ),
        (ours, "range_rmse_m", "rate_bits", f"Optimal {order}-PAM, matched", series(0)),
        (papers, "range_rmse_m", "rate_bits", f"Max-entropy {order}-PAM, z/|z|", series(1)),
    )
    for own, x, y, label, style in curves:
        panel.plot(1e6 * column(own, x), column(own, y), label=label, **style)
    title = f"Comm SNR {data.FRONTIER_COMM_SNR_DB:g} dB, sensing SNR {data.FRONTIER_SENSING_SNR_DB:g} dB"
    panel.set(xlabel="Range RMSE of one period (µm)", ylabel="Rate (bit/symbol)", ylim=(0, None))
    panel.legend(fontsize=8, title=title, title_fontsize=8)
    return figure
