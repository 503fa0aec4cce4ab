"""The commands. Each passes its flags to the function of the same name."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import penci
from penci.cli.flags import (
    Assume,
    DataFlags,
    ErrorFlags,
    FileFlags,
    FitFlags,
    Level,
    ListSize,
    ModelMethod,
    OutputFlags,
    PenaltyFlags,
    Sigma,
    Simultaneous,
    TableFlags,
    Target,
    Terms,
    column_flag,
    columns_flag,
    expand_bundles,
    flag,
    times_flag,
)
from penci.cli.outputs import delivered, wants_journal
from penci.cli.values import as_value, numbers, pairs

if TYPE_CHECKING:
    from penci.cli.inputs import Inputs

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def command(function: Callable[..., Any]) -> Callable[..., Any]:
    return app.command()(expand_bundles(delivered(function)))


def _load(data: DataFlags, output: OutputFlags) -> "Inputs":
    from penci.cli.inputs import load  # pandas and numba would slow down --help

    return load(data, output.quiet)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"penci {penci.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, flag("Show the version.", None, "--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Confidence intervals after penalized regression.

    Try: penci demo, or penci confint data.csv --response y
    """


@command
def demo(output: OutputFlags) -> Any:
    """Keep a known variable in a lasso, and give its normal-map and model intervals."""
    from penci.cli.demo import demonstrate

    return demonstrate()


@command
def confint(
    data: DataFlags,
    fit: FitFlags,
    errors: ErrorFlags,
    output: OutputFlags,
    layout: TableFlags,
    target: Target = "model",
    method: Annotated[
        str, flag("auto, or a method for the target, such as firth, nodewise or randomized.")
    ] = "auto",
    assume: Assume = None,
    level: Level = 0.95,
    terms: Terms = None,
    simultaneous: Simultaneous = False,
    adjust: Annotated[str | None, flag("Add adjusted p-values: holm, bh, by or max-t.")] = None,
    sigma: Sigma = None,
    exponentiate: Annotated[bool, flag("Report odds, rate or hazard ratios.")] = False,
    reference: Annotated[str | None, flag("For multinomial: the class to compare with.")] = None,
    theta: Annotated[str | None, flag("A nodewise lam; for yu2019, also inverse.")] = None,
) -> Any:
    """Confidence intervals and p-values for the coefficients."""
    inputs = _load(data, output)
    return penci.confint(
        inputs.fit(fit),
        target=target,
        method=method,
        assume=assume,
        level=level,
        terms=inputs.terms(terms),
        simultaneous=simultaneous,
        cov=errors.cov,
        adjust=adjust,
        sigma=sigma,
        exponentiate=exponentiate,
        reference=reference,
        theta=theta and as_value(theta),
        seed=data.seed,
    )


@command
def missingness(data: DataFlags, output: OutputFlags) -> Any:
    """The gaps in a model's columns; with --missing impute, also what is put in them."""
    from penci.cli.imputing import Gappy

    inputs = _load(data, output)
    gappy = Gappy.of(inputs.X, inputs.y, inputs.shared)
    return penci.missingness(
        gappy.frame, gappy.copies(**inputs.imputing) if inputs.imputing else ()
    )


@command
def fit(
    data: DataFlags,
    fit: FitFlags,
    output: OutputFlags,
    layout: TableFlags,
    times: Annotated[
        str | None, times_flag("For a journal: when to give baseline survival.")
    ] = None,
    save: Annotated[
        Path | None, flag("Save it for penci predict.", "Output", metavar="FILE")
    ] = None,
) -> Any:
    """A penalized fit at one lam."""
    if times is not None and not wants_journal(output, layout):
        raise penci.InputError("--times is for a journal's table; add --journal")
    fitted = _load(data, output).fit(fit)
    if save is not None:
        fitted.save(save)
    return fitted


@command
def predict(
    model: Annotated[Path, typer.Argument(help="A fit that was saved.", metavar="FIT")],
    data: FileFlags,
    output: OutputFlags,
    kind: Annotated[str, flag("mean, link, class or risk.")] = "mean",
    offset: Annotated[str | None, column_flag("The offset, if the fit did not name it.")] = None,
    exposure: Annotated[str | None, column_flag("The exposure, likewise.")] = None,
    times: Annotated[str | None, times_flag("For cox: give the chance of surviving them.")] = None,
    strata: Annotated[str | None, column_flag("The strata, if the fit did not name them.")] = None,
) -> Any:
    """Predict the rows of a file from a saved fit."""
    from penci.cli.predicting import predicted, survived

    if times is not None and (kind != "mean" or exposure is not None):
        raise penci.InputError("--times gives survival curves, so it takes no --kind or --exposure")
    if times is not None:
        return survived(
            penci.load(model), data, output.quiet, numbers(times, "--times"), offset, strata
        )
    if strata is not None:
        raise penci.InputError("--strata is for the survival curves that --times gives")
    return predicted(penci.load(model), data, output.quiet, kind, offset, exposure)


@command
def validate(
    data: DataFlags,
    fit: FitFlags,
    output: OutputFlags,
    layout: TableFlags,
    new: Annotated[Path | None, flag("Judge it on this file instead.", metavar="FILE")] = None,
    model: Annotated[Path | None, flag("A saved fit, to judge on FILE.", metavar="FIT")] = None,
    times: Annotated[str | None, times_flag("For cox: when to judge the risks.")] = None,
    against: Annotated[
        list[str] | None, columns_flag("Compare with these columns alone, kept, or a saved fit.")
    ] = None,
    level: Level = 0.95,
) -> Any:
    """How well a model predicts: discrimination, calibration and overall error."""
    from penci.cli.validating import of_file, of_saved

    options = {"times": times and numbers(times, "--times"), "level": level}
    if model is None:
        return of_file(_load(data, output), data, fit, new, against, output.quiet, options)
    if new is not None or fit != FitFlags():
        raise penci.InputError(
            "--model is judged on FILE as it stands, so it takes no --new or flags of the fit"
        )
    return of_saved(penci.load(model), data, against, output.quiet, options)


@command
def predictions(
    data: DataFlags,
    fit: FitFlags,
    errors: ErrorFlags,
    output: OutputFlags,
    new: Annotated[Path, flag("The file of new rows.", metavar="FILE")],
    interval: Annotated[str, flag("confidence for the mean, or prediction.")] = "confidence",
    level: Level = 0.95,
    method: ModelMethod = "auto",
    covers: Annotated[str, flag("each row, or the average over new rows.")] = "each",
) -> Any:
    """Intervals at new rows, for the mean or for a new response."""
    from penci.cli.predicting import new_rows

    inputs = _load(data, output)
    fitted = inputs.fit(fit)
    rows = new_rows(fitted._predictor, replace(data, file=new), output.quiet)
    known = {name: getattr(data, name) for name in ("offset", "exposure")}
    return penci.predictions(
        fitted,
        rows,
        interval,
        level,
        covers=covers,
        method=method,
        cov=errors.cov,
        seed=data.seed,
        **known,
    )


@command
def effects(
    data: DataFlags,
    fit: FitFlags,
    errors: ErrorFlags,
    output: OutputFlags,
    term: Annotated[str, flag("The variable.", metavar="NAME")],
    at: Annotated[str | None, flag("The values to compare.", metavar="A,B")] = None,
    reference: Annotated[str | None, flag("The value to compare them with.")] = None,
    by: Annotated[str | None, flag("Give it within each level of this.", metavar="NAME")] = None,
    scale: Annotated[str, flag("link, or response for differences in the mean.")] = "link",
    exponentiate: Annotated[bool, flag("Report odds, rate or hazard ratios.")] = False,
    level: Level = 0.95,
    simultaneous: Simultaneous = False,
    method: ModelMethod = "auto",
    assume: Assume = None,
) -> Any:
    """A variable's effect, through its splines and interactions."""
    from penci.cli.inputs import match_column

    inputs = _load(data, output)
    return penci.effects(
        inputs.fit(fit),
        match_column(term, inputs.frame, "--term"),
        at and [as_value(text) for text in at.split(",")],
        reference and as_value(reference),
        by=by and match_column(by, inputs.frame, "--by"),
        scale=scale,
        method=method,
        assume=assume,
        exponentiate=exponentiate,
        level=level,
        simultaneous=simultaneous,
        cov=errors.cov,
        seed=data.seed,
    )


@command
def treatment_effect(
    data: DataFlags,
    output: OutputFlags,
    layout: TableFlags,
    treatment: Annotated[str, flag("The column that holds the arms.", metavar="NAME")],
    randomized: Annotated[
        bool, flag("They were assigned at random.", None, "--randomized")
    ] = False,
    among: Annotated[str, flag("Average over: all, treated, or the arm of this label.")] = "all",
    scale: Annotated[str, flag("difference, ratio or odds-ratio.")] = "difference",
    reference: Annotated[str | None, flag("The arm to compare the others with.")] = None,
    by: Annotated[str | None, flag("Give it within each level of this.", metavar="NAME")] = None,
    times: Annotated[str | None, times_flag("For cox: when to compare the arms.")] = None,
    measure: Annotated[str | None, flag("For cox: risk, or rmst for restricted means.")] = None,
    assume: Assume = None,
    level: Level = 0.95,
    simultaneous: Annotated[
        bool | None, flag("Cover all the comparisons at once; with --by, the default.")
    ] = None,
) -> Any:
    """The average effect of a treatment, in a trial or an observational study.

    With --randomized, --strata names the columns within which the arms were drawn.
    """
    from penci.cli.treating import of_file

    options: dict[str, Any] = {
        "randomized": randomized,
        "among": among,
        "scale": scale,
        "reference": reference,
    }
    options |= {"times": times and numbers(times, "--times"), "measure": measure, "assume": assume}
    options |= {"level": level, "simultaneous": simultaneous}
    return of_file(data, output.quiet, treatment, by, options)


@command
def path(data: DataFlags, penalty: PenaltyFlags, output: OutputFlags) -> Any:
    """Penalized fits along a grid of lams."""
    inputs = _load(data, output)
    return penci.path(inputs.X, inputs.y, **inputs.options(penalty))


@command
def bands(
    data: DataFlags,
    penalty: PenaltyFlags,
    errors: ErrorFlags,
    output: OutputFlags,
    method: Annotated[str, flag("auto, profile, lu2017 or yu2019.")] = "auto",
    level: Level = 0.95,
    terms: Terms = None,
    n_lams: Annotated[int, flag("The number of values of lam.")] = 50,
    uniform: Annotated[bool, flag("Hold at every lam at once.", None, "--uniform")] = False,
) -> Any:
    """Intervals for the penalized coefficients along the whole path."""
    inputs = _load(data, output)
    return penci.bands(
        inputs.X,
        inputs.y,
        method=method,
        level=level,
        terms=inputs.terms(terms),
        n_lams=n_lams,
        uniform=uniform,
        cov=errors.cov,
        **inputs.options(penalty),
    )


@command
def region(
    data: DataFlags,
    fit: FitFlags,
    errors: ErrorFlags,
    output: OutputFlags,
    terms: Terms = None,
    target: Target = "model",
    level: Level = 0.95,
) -> Any:
    """A joint confidence region. --report draws it for the first two terms."""
    inputs = _load(data, output)
    return penci.region(
        inputs.fit(fit),
        inputs.terms(terms),
        target=target,
        level=level,
        cov=errors.cov,
    )


@command
def joint_test(
    data: DataFlags,
    fit: FitFlags,
    errors: ErrorFlags,
    output: OutputFlags,
    terms: Annotated[list[str], columns_flag("The terms to test.")],
    target: Target = "model",
    assume: Assume = None,
) -> Any:
    """Test that several coefficients are all zero."""
    inputs = _load(data, output)
    return penci.joint_test(
        inputs.fit(fit),
        inputs.terms(terms) or (),
        target=target,
        assume=assume,
        cov=errors.cov,
        seed=data.seed,
    )


@command
def screen(
    data: DataFlags,
    output: OutputFlags,
    method: Annotated[str, flag("subset, sis, isis, dcsis, scal or scpe.")] = "subset",
    size: ListSize = None,
    variant: Annotated[
        str | None, flag("For isis: vanilla, aggressive, conservative or permutation.")
    ] = None,
    level: Annotated[float | None, flag("For sis: the confidence level.")] = None,
    adjust: Annotated[str | None, flag("For sis: bh, by or holm.")] = None,
) -> Any:
    """Rank the columns of wide data, and select a short list."""
    inputs = _load(data, output)
    return penci.screen(
        inputs.X,
        inputs.y,
        method=method,
        size=size,
        variant=variant,
        level=level,
        adjust=adjust,
        **inputs.shared,
    )


@command
def discover(
    data: DataFlags,
    output: OutputFlags,
    fdr: Annotated[float, flag("The share of the groups that may be wrong.")] = 0.1,
    method: Annotated[str, flag("auto, posterior, hierarchical, stability or mfdr.")] = "auto",
    factors: Annotated[str | None, flag("Hidden factors to adjust for: a number, or auto.")] = None,
    max_size: Annotated[int | None, flag("For posterior: the largest group.")] = None,
    n_splits: Annotated[int | None, flag("How often the rows are halved.")] = None,
    false_selections: Annotated[float | None, flag("For stability: how many to allow.")] = None,
    threshold: Annotated[float | None, flag("For stability: the share of halves needed.")] = None,
) -> Any:
    """Find groups of variables that matter, with a stated error rate."""
    inputs = _load(data, output)
    return penci.discover(
        inputs.X,
        inputs.y,
        fdr=fdr,
        method=method,
        factors=None if factors is None else as_value(factors),
        max_size=max_size,
        n_splits=n_splits,
        false_selections=false_selections,
        threshold=threshold,
        **inputs.shared,
    )


@command
def split_confint(
    data: DataFlags,
    output: OutputFlags,
    screen: Annotated[str, flag("The screening method.")] = "subset",
    n_splits: Annotated[int, flag("How many random splits to aggregate.")] = 50,
    size: ListSize = None,
    level: Level = 0.95,
    simultaneous: Simultaneous = True,
) -> Any:
    """Intervals that stay valid after screening."""
    inputs = _load(data, output)
    return penci.split_confint(
        inputs.X,
        inputs.y,
        screen=screen,
        n_splits=n_splits,
        size=size,
        level=level,
        simultaneous=simultaneous,
        **inputs.shared,
    )


@command
def sample(
    data: DataFlags,
    fit: FitFlags,
    output: OutputFlags,
    size: Annotated[int, flag("The number of draws.")] = 1000,
    method: Annotated[str, flag("direct, mh or gibbs.")] = "direct",
    sigma: Sigma = None,
    given_selected: Annotated[bool, flag("Condition on the fit's selected columns.")] = False,
) -> Any:
    """The fit's sampling distribution, and how often each column is selected."""
    fitted = _load(data, output).fit(fit)
    return penci.sample(
        fitted, size, method=method, sigma=sigma, given_selected=given_selected, seed=data.seed
    )


@command
def tail_probability(
    data: DataFlags,
    fit: FitFlags,
    output: OutputFlags,
    statistic: Annotated[str, flag("l1, max, or a column.")] = "l1",
    size: Annotated[int, flag("The number of draws.")] = 5000,
    sigma: Sigma = None,
    coef: Annotated[list[str] | None, flag("The null's nonzero coefficients: age=0.5.")] = None,
    random_design: Annotated[bool, flag("Resample the rows of X as well.")] = False,
) -> Any:
    """The chance of so large a lasso estimate if no column matters."""

    inputs = _load(data, output)
    null = {name: as_value(value) for name, value in pairs(coef, "--coef").items()}
    if statistic not in ("l1", "max"):
        statistic = (inputs.terms([statistic], "--statistic") or [statistic])[0]
    return penci.tail_probability(
        inputs.fit(fit),
        statistic,
        coef=null or None,
        random_design=random_design,
        sigma=sigma,
        size=size,
        seed=data.seed,
    )


@command
def mean_set(
    data: DataFlags,
    fit: FitFlags,
    output: OutputFlags,
    criterion: Annotated[str, flag("Minimize the volume or the diameter.")] = "volume",
    level: Level = 0.95,
    sigma: Sigma = None,
) -> Any:
    """A confidence set for the mean response at half of the rows."""
    inputs = _load(data, output)
    return penci.mean_set(
        inputs.X, inputs.y, sigma=sigma, criterion=criterion, level=level, **inputs.options(fit)
    )
