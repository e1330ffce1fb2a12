"""Design an envelope, and find the capacity that it is measured against."""

from dataclasses import dataclass, field

from dsp.ranging.bounds import mean_for_precision, period_bounds
from dsp.theory import bounds
from dsp.theory.capacity import capacity as true_capacity
from dsp.theory.constraint import Constraint, priority_from_threshold
from dsp.theory.information import NATS_PER_BIT, entropy_bits
from dsp.theory.max_entropy import max_entropy_law
from dsp.theory.methods import design_by
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.result import Result


@dataclass(frozen=True, kw_only=True)
class Constrained(Result):
    """`threshold` and `nsp` are None under a floor on the mean, and `mean_floor` under a threshold."""

    min: float
    max: float
    threshold: float | None
    nsp: float | None
    mean_floor: float | None
    snr_db: float | None
    constraint: Constraint = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Design(Constrained):
    """`rate_bits` needs a comm SNR, and `range_bound_m`, for one period, a sensing SNR."""

    method: str
    levels: list[float]
    probabilities: list[float]
    mean: float
    mean_inverse: float
    entropy_bits: float
    rate_bits: float | None
    range_bound_m: float | None


@dataclass(frozen=True, kw_only=True)
class Capacity(Constrained):
    """Capacity lies between `capacity_bits` and `capacity_upper_bits`.

    At priority 1, `eta`, `max_entropy_bits` and the high-SNR asymptote are −∞, which JSON shows as null.
    """

    eta: float
    max_entropy_bits: float
    max_variance: float
    lower_bits: float
    upper_low_snr_bits: float
    upper_high_snr_bits: float | None
    asymptote_low_snr_bits: float
    asymptote_high_snr_bits: float
    capacity_bits: float
    capacity_upper_bits: float


def _constrained(bench: Bench, snr_db: float | None) -> Constrained:
    envelope, constraint = bench.envelope, bench.envelope.constraint()
    threshold = constraint.limit if constraint.kind == "threshold" else None
    nsp = envelope.nsp
    if nsp is None and threshold is not None:
        nsp = priority_from_threshold(envelope.min, envelope.max, threshold)
    return Constrained(
        min=envelope.min,
        max=envelope.max,
        threshold=threshold,
        nsp=nsp,
        mean_floor=envelope.mean,
        snr_db=snr_db,
        constraint=constraint,
    )


def _with_envelope(bench: Bench | None, **keys: object) -> Bench:
    """Arguments go through the bench file's checks, and what they leave out comes from `bench`."""
    given = {f"envelope.{key}": value for key, value in keys.items() if value is not None}
    bench = build_bench(bench.model_dump(exclude_unset=True) if bench else {}, given)
    if (bench.envelope.nsp, bench.envelope.threshold, bench.envelope.mean) == (None, None, None):
        raise InputError("give a sensing constraint: --nsp, --threshold or --mean")
    return bench


@public_errors()
def design(
    *,
    min: float | None = None,
    max: float | None = None,
    nsp: float | None = None,
    threshold: float | None = None,
    mean: float | None = None,
    method: str | None = None,
    order: int | None = None,
    snr_db: float | None = None,
    range_std_m: float | None = None,
    sensing_snr_db: float | None = None,
    bench: Bench | None = None,
) -> Design:
    """Levels and probabilities under one constraint: `nsp`, `threshold`, `mean` or `range_std_m`.

    `range_std_m` asks for the envelope that carries the most while one period's Cramér–Rao bound stays
    that low, at `sensing_snr_db` and with the sweep of `bench`.

    >>> round(design(min=0.1, max=1, nsp=0.1, method="max-entropy", order=8, snr_db=10).rate_bits, 4)
    1.6097
    """
    base = bench or Bench()
    if sensing_snr_db is not None and not -100 <= sensing_snr_db <= 200:
        raise InputError(f"the sensing SNR must lie between -100 and 200 dB, not at {sensing_snr_db:g}")
    sensing = None if sensing_snr_db is None else 10 ** (sensing_snr_db / 10)
    sweep = (base.sweep.sweep(), base.scope.sample_rate_hz)
    if range_std_m is not None:
        if sensing is None or not range_std_m > 1e-15 or (nsp, threshold, mean) != (None, None, None):
            raise InputError(
                "--range-std-m takes a positive length and --sensing-snr-db, and no other constraint"
            )
        top = _with_envelope(bench, min=min, max=max, mean=0).envelope.max
        if (mean := mean_for_precision(*sweep, sensing, range_std_m)) > top:
            best_m = period_bounds(*sweep, sensing * top)[0]
            raise InputError(
                f"at {sensing_snr_db:g} dB even a constant envelope gives only {best_m:.3g} m; ask for less"
            )
        method = method or "optimal"
    bench = _with_envelope(
        bench,
        min=min,
        max=max,
        nsp=nsp,
        threshold=threshold,
        mean=mean,
        method=method,
        order=order,
        snr_db=snr_db,
    )
    envelope = bench.envelope
    common = _constrained(bench, envelope.snr_db)
    pam = design_by(envelope.method, common.constraint, envelope.order, envelope.snr_db)
    return Design(
        **vars(common),
        method=envelope.method,
        levels=pam.levels.tolist(),
        probabilities=pam.probabilities.tolist(),
        mean=pam.mean,
        mean_inverse=pam.mean_inverse,
        entropy_bits=entropy_bits(pam.probabilities),
        rate_bits=None
        if common.snr_db is None
        else pam.rate_bits(common.constraint.noise_deviation(common.snr_db)),
        range_bound_m=None if sensing is None else period_bounds(*sweep, sensing * pam.mean)[0],
    )


@public_errors()
def capacity(
    *,
    snr_db: float,
    min: float | None = None,
    max: float | None = None,
    nsp: float | None = None,
    threshold: float | None = None,
    mean: float | None = None,
    bench: Bench | None = None,
) -> Capacity:
    """The paper's bounds, and true capacity between an achieved rate and a ceiling.

    >>> round(capacity(min=0.1, max=1, nsp=0.9, snr_db=15).capacity_bits, 3)
    1.895
    """
    common = _constrained(
        _with_envelope(bench, min=min, max=max, nsp=nsp, threshold=threshold, mean=mean), snr_db
    )
    constraint = common.constraint
    deviation, law = constraint.noise_deviation(snr_db), max_entropy_law(constraint)
    found = true_capacity(constraint, deviation)
    return Capacity(
        **vars(common),
        eta=law.eta,
        max_entropy_bits=law.entropy_nats / NATS_PER_BIT,
        max_variance=bounds.max_variance(constraint),
        lower_bits=bounds.lower_bound_bits(law, deviation),
        upper_low_snr_bits=bounds.upper_bound_low_snr_bits(constraint, deviation),
        upper_high_snr_bits=bounds.upper_bound_high_snr_bits(law, deviation),
        asymptote_low_snr_bits=bounds.low_snr_asymptote_bits(constraint, deviation),
        asymptote_high_snr_bits=bounds.high_snr_asymptote_bits(law, deviation),
        capacity_bits=found.bits,
        capacity_upper_bits=found.upper_bits,
    )
