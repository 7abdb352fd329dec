"""The figures of the evidence page, drawn from the studies' CSV files alone."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spreg_boot._render.figures import ASYMPTOTIC, BOOTSTRAP, MUTED

from . import results
from .comparison import PICKS
from .targets import TARGETS, misses

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "spreg_boot",  # so that the same figures give the same file
}
_MAPS = {"columbus": "Columbus", "baltim": "Baltimore", "smooth": "500 points"}
_VARIANCES = {"equal": "equal variances", "data": "the data's variances"}


def read(name):
    """A study's table, with the rows marked that miss their nominal rate."""
    table = results.read(name)
    rates = misses(table, TARGETS[name]).query("aim in [5, 95]")
    return table.assign(missed=table.index.isin(rates.index))


def _figure(rows, columns, height, **options):
    figure = Figure((8, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def _legend(figure):
    unique = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(unique.values(), unique, loc="outside lower center", ncols=4)


def _of(table, measure, **labels):
    keep = table["measure"] == measure
    for name, value in labels.items():
        keep &= table[name] == value
    return table[keep]


def _strips(ax, rows, names, line):
    """One dot a cell. ``rows`` maps a label to its rival's cells and ours."""
    for place, pair in enumerate(rows.values()):
        for cells, name, colour, shift in zip(
            pair, names, (ASYMPTOTIC, BOOTSTRAP), (-0.17, 0.17), strict=True
        ):
            x, missed = cells["value"], cells["missed"]
            y = place + shift + 0.07 * np.sin(2.4 * np.arange(len(x)))
            ax.plot(x, y, "o", color=colour, ms=4, alpha=0.6, mew=0, label=name)
            if missed.any():
                label = "misses its target"
                ax.plot(x[missed], y[missed], "ko", mfc="none", ms=8, label=label)
    ax.axvline(line, color=MUTED, lw=1, zorder=0)
    ax.set_yticks(range(len(rows)), list(rows))
    ax.set_ylim(len(rows) - 0.5, -0.5)


def _bars(ax, values, ours):
    colours = [BOOTSTRAP if name in ours else ASYMPTOTIC for name in values.index]
    labels = [f"{value:.{int(value < 10)}f}" for value in values]
    ax.bar_label(ax.barh(values.index, values, 0.7, color=colours), labels, padding=4)
    ax.set(xlim=(0, 118), ylim=(len(values) - 0.5, -0.5), xticks=[])
    ax.spines["bottom"].set_visible(False)


def _picks(name, variances):
    table = read("which_model")
    cells = table[(table["map"] == name) & (table["variances"] == variances)]
    return cells.groupby("measure")["value"].mean()[list(PICKS)]


def spillovers():
    table = read("spillover_claims")
    figure, axes = _figure(1, 2, 2.9)
    maps = {
        "mobility": ("693 commuting zones", BOOTSTRAP),
        "counties": ("1,673 counties", ASYMPTOTIC),
        "tokyo": ("262 municipalities around Tokyo", "black"),
    }
    table = table[table["setting"].isin(maps)]
    is_first = table["measure"] == "the test"
    parts = (
        table[table["target"].notna()],
        table[table["truth"].str.startswith("lag") & is_first],
    )
    for ax, cells in zip(axes, parts, strict=True):
        places = {truth: j for j, truth in enumerate(cells["truth"].unique())}
        for j, (name, (label, colour)) in enumerate(maps.items()):
            own = cells[cells["setting"] == name]
            y = [places[truth] + (j - 1) / 5 for truth in own["truth"]]
            style = {"fmt": "o", "ms": 4, "color": colour, "label": label}
            ax.errorbar(own["value"], y, xerr=own["error"], **style)
        ax.axvline(5, color=MUTED, lw=1, zorder=0)
        labels = [truth.replace("cause", "cause (local test)") for truth in places]
        ax.set_yticks(range(len(places)), labels)
        ax.set(ylim=(len(places) - 0.5, -0.5), xlabel="spillovers claimed, in %")
    axes[0].set_title("The truth has no spillovers")
    axes[1].set_title("The truth has a lag")
    _legend(figure)
    return figure


def keeping_ols():
    table, (figure, (left, right)) = (
        read("keeping_ols"),
        _figure(1, 2, 3.4, sharey=True),
    )
    designs = table.groupby("design", sort=False)
    rows = {
        design: tuple(_of(own, "rejects", method=name) for name in ("Conley", "ours"))
        for design, own in designs
    }
    _strips(left, rows, ("Conley standard errors", "bootstrap(ols, w)"), 5)
    left.set(xlabel="true nulls rejected at a nominal 5%, in %", xlim=(0, None))
    for place, (_, own) in enumerate(designs):
        ratios = _of(own, "length over SCPC's")["value"]
        right.plot(ratios, [place] * len(ratios), "o", color=BOOTSTRAP, ms=4)
    right.axvline(1, color=MUTED, lw=1, zorder=0)
    right.set_xlabel("our interval's length over SCPC's")
    _legend(figure)
    return figure


def level():
    studies = {
        "24 region dummies": "region_dummies",
        "600 units, GM full model": "gm_full_model",
        "After two-term spatial models": "conditional",
        "Panels, unit effects": "panel_size",
        "Panels, unit and time effects": "panel_two_way_size",
        "Endogenous regressors": "instruments",
        "Yang (2015), equal variances": "yang2015_size",
        "Yang (2015), unequal variances": "yang2015_unequal",
        "Yang (2018)": "yang2018_size",
        "Robust forms, n = 50": "robust_forms",
        "Rademacher and Mammen draws": "multipliers",
    }
    rows = {}
    for label, name in studies.items():
        table = read(name)
        if "truth" in table:
            table = table[table["truth"] == "null"]
        ours = _of(table, "bootstrap").dropna(subset="target")
        rows[label] = _of(table, "asymptotic"), ours
    counts = _of(read("rare_counts"), "het rejects", y="poisson")
    rows["Rare counts, het"] = counts[:0], counts
    figure, (ax,) = _figure(1, 1, 5.2)
    _strips(ax, rows, ("asymptotic", "bootstrap"), 5)
    ax.set(xscale="log", xlabel="true nulls rejected at a nominal 5%, in %")
    ax.set_xticks(ticks := [1, 2, 3, 5, 7, 10, 20, 50, 80], map(str, ticks))
    _legend(figure)
    return figure


def which_model():
    table, (figure, axes) = read("which_model"), _figure(2, 3, 4.2, sharey=True)
    for row, (variances, words) in enumerate(_VARIANCES.items()):
        for ax, (name, title) in zip(axes[3 * row :], _MAPS.items(), strict=False):
            own = table[(table["map"] == name) & (table["variances"] == variances)]
            means = own.groupby("measure")["value"].mean()
            _bars(ax, _picks(name, variances), ["best", "select"])
            ax.set_title(
                f"{title}, {words}\nset holds the truth "
                f"{means['set holds the truth']:.1f}%\nand "
                f"{means['size of the set']:.1f} models on average",
                fontsize=9,
            )
    figure.supxlabel("true model picked, in %, averaged over six truths", fontsize=9)
    return figure


def which_weights():
    figure, axes = _figure(1, 2, 2.6)
    table = read("which_weights")
    for ax, measure in zip(axes, table["measure"].unique(), strict=True):
        means = (
            _of(table, measure).groupby(["n", "variances"])["value"].mean().unstack()
        )
        for name, dashes in zip(means, ("-", "--"), strict=True):
            ax.plot(
                means[name],
                dashes,
                marker="o",
                color=BOOTSTRAP,
                label=f"{name} variances",
            )
        ax.set(
            title=f"{measure}, in %", xlabel="units", xticks=means.index, ylim=(0, 104)
        )
    axes[0].axhline(95, color=MUTED, lw=1, zorder=0)
    _legend(figure)
    return figure


def second_effect():
    cells = read("second_effect").groupby(["n", "truth", "parameter"], sort=False)
    figure, axes = _figure(1, len(cells), 2.1, sharey=True)
    for ax, ((n, truth, value), own) in zip(axes, cells, strict=True):
        _bars(ax, own.set_index("measure")["value"], ["compare"])
        ax.axvline(5, color=MUTED, lw=1, zorder=0)
        ax.set_title(f"{truth.lower()} of {value}, n = {n:,}", fontsize=9)
    figure.supxlabel("true nulls rejected at a nominal 5%, in %", fontsize=9)
    return figure


def coverage():
    boot, panel = read("bootstrap_intervals"), read("panel_intervals")
    sets, components = read("confidence_sets"), read("error_components")
    wald, ours, total = "Wald covers", "bootstrap covers", " the total impact"
    rows = {}
    for variance, words in (("equal", "equal"), ("size", "unequal")):
        own = boot[boot["variance"] == variance]
        rows[f"rho and lam, {words} variances"] = _of(own, wald), _of(own, ours)
        rows[f"Total impact, {words} variances"] = (
            _of(own, wald + total),
            _of(own, ours + total),
        )
    rows["rho and lam in panels"] = _of(panel, wald), _of(panel, ours)
    rows["confidence_interval, n = 100"] = _of(sets, wald), _of(sets, "set covers")
    rows["Four spatial terms, n = 400"] = _of(read("estimators"), wald), sets[:0]
    rows["Error components, n = 400"] = _of(components, wald), sets[:0]
    figure, (ax,) = _figure(1, 1, 3.9)
    _strips(ax, rows, ("Wald", "bootstrap"), 95)
    ax.set_xlabel("95% intervals that cover the truth, in %")
    _legend(figure)
    return figure


def bias():
    boot, panel = read("bootstrap_intervals"), read("panel_intervals")
    figure, (left, right) = _figure(1, 2, 2.2)
    for ax, table, before, after, title in (
        (
            left,
            boot,
            "bias",
            "bias when corrected",
            "Maximum likelihood, and its correction",
        ),
        (
            right,
            panel,
            "bias with period dummies",
            "bias",
            "Period dummies, and our transformation",
        ),
    ):
        rows = {
            words: (_of(table, before, term=term), _of(table, after, term=term))
            for term, words in (("lag", "rho"), ("error", "lam"))
        }
        _strips(ax, rows, ("usual", "ours"), 0)
        ax.set(title=title, xlabel="bias")
        ax.locator_params(axis="x", nbins=5)
    _legend(figure)
    return figure


def power():
    figure, (left, right) = _figure(1, 2, 2.7)
    table = read("instruments").query("truth != 'null'")
    rows = {
        f"{test}, n = {n}": (_of(own, "asymptotic"), _of(own, "bootstrap"))
        for (test, n), own in table.groupby(["test", "n"])
    }
    _strips(left, rows, ("asymptotic", "bootstrap"), 5)
    left.set(title="After two-stage least squares", xlabel="power, in %")
    table = read("robust_forms").query("effect > 0")
    het = _of(table, "bootstrap", form="het")["value"].to_numpy()
    for form, marker in (("opg", "s"), ("standardized_opg", "^")):
        other = _of(table, "bootstrap", form=form)["value"]
        right.plot(other, het, marker, color="black", ms=4, mfc="none", label=form)
    right.axline((50, 50), slope=1, color=MUTED, lw=1, zorder=0)
    right.set(
        title="Robust forms at n = 50",
        xlabel="power of an outer-product form, in %",
        ylabel="power of het, in %",
    )
    _legend(figure)
    return figure


def papers():
    titles = {
        "yang2015_size": "Yang (2015), sizes",
        "yang2015_critical": "Yang (2015), absolute critical values",
        "yang2018_size": "Yang (2018), sizes",
        "yang2018_power": "Yang (2018), powers",
        "baltagi_yang": "Baltagi and Yang (2013), sizes",
        "robinson_rossi": "Robinson and Rossi (2014), sizes",
    }
    figure, axes = _figure(2, 3, 5.4)
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        table = read(name)
        if name == "yang2015_size":
            table = pd.concat([table, read("yang2015_unequal")], ignore_index=True)
        table = table.dropna(subset="paper")
        resampled = (table["measure"] == "bootstrap") | (name == "yang2015_critical")
        for own, colour, label in (
            (table[~resampled], ASYMPTOTIC, "asymptotic"),
            (table[resampled], BOOTSTRAP, "bootstrap"),
        ):
            style = {"color": colour, "ms": 3.5, "alpha": 0.6, "mew": 0}
            ax.plot(own["paper"].abs(), own["value"].abs(), "o", label=label, **style)
        middle = table["paper"].abs().median()
        ax.axline((middle, middle), slope=1, color=MUTED, lw=1, zorder=0)
        if "size" in title:
            ax.axhline(5, color=MUTED, lw=1, ls=":", zorder=0)
        ax.set_title(title.replace("), ", ")\n"), fontsize=9)
        ax.set(xlabel="the paper", ylabel="ours")
    _legend(figure)
    return figure


def causes():
    table, (figure, (ax,)) = read("causes"), _figure(1, 1, 2.4)
    cases = {
        "groups_lme": "lme, group weights",
        "queen_lml": "lml, queen weights",
        "queen_lml_opg": "lml in its opg form, queen weights",
        "sec": "sec",
    }
    variants = {
        "as is": "as it is",
        "truth": "given the true errors",
        "symmetric": "given the true errors, made symmetric",
    }
    for j, (variant, own) in enumerate(table.groupby("variant", sort=False)):
        ax.errorbar(
            own["value"],
            np.arange(len(own)) + (j - 1) / 5,
            xerr=2 * own["error"],
            fmt="o",
            ms=4,
            color=(ASYMPTOTIC, "black", BOOTSTRAP)[j],
            label=variants[variant],
        )
    ax.axvline(5, color=MUTED, lw=1, zorder=0)
    ax.set_yticks(range(len(cases)), [cases[case] for case in table["case"].unique()])
    ax.invert_yaxis()
    ax.set_xlabel("true nulls rejected, in %, with two Monte Carlo errors")
    _legend(figure)
    return figure


FIGURES = (
    *(spillovers, keeping_ols, level, which_model, which_weights, second_effect),
    *(coverage, bias, power, papers, causes),
)


def draw_all(folder=results.FOLDER):
    with matplotlib.rc_context(_STYLE):
        for draw in FIGURES:
            draw().savefig(folder / f"{draw.__name__}.svg", metadata={"Date": None})
