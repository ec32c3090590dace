"""The likelihoods as a skilled user would write them in JAX: grouped, merged, in double precision, compiled."""

import os
import time

os.environ.setdefault("XLA_FLAGS", f"--xla_force_host_platform_device_count={os.cpu_count()}")  # For NumPyro's chains.

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402
from scipy.special import gammaln  # noqa: E402
from workloads import AFTER, BEFORE  # noqa: E402

jax.config.update("jax_enable_x64", True)


def closed_form(exposures):
    """The probability of passing through a list of exposures and ending in the last, which may be 0."""
    total = 0.0
    for m, node in enumerate(exposures):
        term = jnp.exp(-node)
        for s, other in enumerate(exposures):
            term = term / (other - node) if s != m else term
        total = total + term
    for passed in exposures[:-1]:
        total = total * passed
    return total


def rating_groups(table, names):
    """For each pair of states, its covariates as contiguous columns and its log intervals."""
    return {
        (int(before) - 1, int(after) - 1): (jnp.array(part[names].to_numpy().T), jnp.log(part.years.to_numpy()))
        for (before, after), part in table.groupby(["before", "after"])
    }


def rating_loglik(coef, groups):
    beta, total = coef.reshape(5, -1), 0.0
    for (before, after), (columns, log_years) in groups.items():
        exposures = [
            jnp.exp(beta[s, 0] + log_years + sum(b * column for b, column in zip(beta[s, 1:], columns, strict=True)))
            for s in range(before, min(after + 1, 5))
        ]
        exposures += [0.0] * (after == 5)
        total += -exposures[0].sum() if before == after else jnp.log(closed_form(exposures)).sum()
    return total


def section_groups(table, formulas, edges):
    """Rows merged by (counts before, covariates, interval), in buckets of up to `edges` damaged cells."""
    names = list(dict.fromkeys(name for formula in formulas for name in formula.split(" + ")))
    constant = (gammaln(41) - gammaln(table[AFTER].to_numpy() + 1).sum(axis=1)).sum()
    merged = table.assign(n=1).groupby([*BEFORE, *names, "years"], as_index=False)[[*AFTER, "n"]].sum()
    damaged, buckets = 40 - merged[BEFORE[0]], {}
    for low, high in zip([-1, *edges], edges, strict=False):
        if len(part := merged[(damaged > low) & (damaged <= high)]):
            buckets[int(damaged[part.index].max())] = {name: jnp.array(part[name], float) for name in merged}
    return buckets, constant


def log_normaliser(before, means, most):
    """Poisson terms convolved from the worst state upward, while fewer than `most` cells are damaged."""
    counts = np.arange(most)[:, None]
    reached, floor, failure = None, 0.0, 0.0
    for k in (3, 2, 1):
        poisson = jnp.exp(counts * jnp.log(means[k]) - means[k] - gammaln(counts + 1))
        if reached is None:
            reached = poisson
        else:
            lag = counts - counts.T
            reached = (jnp.where((lag >= 0)[..., None], poisson[np.maximum(lag, 0)], 0) * reached).sum(axis=1)
        better, floor = sum(means[:k]), floor + before[k]
        rest = jnp.exp(
            (40 - counts) * jnp.log(better) - better - gammaln(41 - counts) + gammaln(41) - 40 * np.log(40) + 40
        )
        failure += jnp.where(counts < floor, reached * rest, 0).sum(axis=0)
        reached = jnp.where(counts < floor, 0, reached)
    return jnp.log1p(-failure)


def truncated_loglik(coef, buckets, formulas):
    beta, total = coef.reshape(3, -1), 0.0
    for most, rows in buckets.items():
        exposures = [
            rows["years"]
            * jnp.exp(beta[s, 0] + sum(b * rows[name] for b, name in zip(beta[s, 1:], terms.split(" + "), strict=True)))
            for s, terms in enumerate(formulas)
        ] + [0.0]
        before = [rows[name] for name in BEFORE]
        sources = range(4 if most else 1)
        means = [sum(before[i] * closed_form(exposures[i : j + 1]) for i in sources if i <= j) for j in range(4)]
        total += sum((rows[name] * jnp.log(mean / 40)).sum() for name, mean in zip(AFTER, means, strict=True))
        if most:
            total -= (rows["n"] * log_normaliser(before, means, most)).sum()
    return total


def nuts(potential, start, warmup, draws, runs, **options):
    """The draws of 4 chains spread over the cores, the seconds of compiling, and those of the best run."""
    from numpyro.infer import NUTS

    def chain(key):  # MCMC.run would compile again on every call.
        kernel = NUTS(potential_fn=potential, dense_mass=True, **options)
        state = kernel.init(key, warmup, init_params=jnp.array(start), model_args=(), model_kwargs={})

        def step(state, _):
            state = kernel.sample(state, (), {})
            return state, state.z

        return jax.lax.scan(step, state, length=warmup + draws)[1][warmup:]

    devices = min(jax.device_count(), 2) if jax.device_count() < 4 else 4
    keys, clock = jax.random.split(jax.random.PRNGKey(0), (devices, 4 // devices)), [time.perf_counter()]
    run = jax.pmap(lambda keys: jax.lax.map(chain, keys)).lower(keys).compile()
    clock.append(time.perf_counter())
    for _ in range(runs):
        found = np.asarray(run(keys)).reshape(4, draws, -1)
        clock.append(time.perf_counter())
    return found, clock[1] - clock[0], float(np.diff(clock[1:]).min())


def history_arrays(table, visits=6):
    """Equally long histories with the assets along the last axis: intervals, ratings as indicators, and traffic."""
    years, grades = (table[name].to_numpy().reshape(-1, visits).T for name in ("year", "grade"))
    recorded = grades[:, None, :] == np.arange(1, 5)[:, None]
    return jnp.array(np.diff(years, axis=0)), jnp.array(recorded, float), jnp.array(table.traffic.to_numpy()[::visits])


def history_loglik(coef, arrays, terms=20):
    """The forward algorithm with repairs to the best state, by uniformisation: no matrix is ever formed."""
    intervals, recorded, traffic = arrays
    wear = jnp.exp(coef[0:6:2, None] + coef[1:6:2, None] * traffic)
    repair, odds = jnp.append(0.0, jnp.exp(coef[6:9]))[:, None], jax.nn.sigmoid(coef[9:15])
    misrating = jnp.eye(4) + jnp.diag(odds[::2], 1) + jnp.diag(odds[1::2], -1)
    misrating, first = misrating / misrating.sum(axis=1, keepdims=True), jax.nn.softmax(jnp.append(0.0, coef[15:]))
    leaving = jnp.pad(wear, ((0, 1), (0, 0))) + repair
    fastest = jax.lax.stop_gradient(leaving.max(axis=0))

    def observe(states, seen):
        joint = states * (misrating @ seen)
        return joint / joint.sum(axis=0), jnp.log(joint.sum(axis=0)).sum()

    def step(states, row):
        def horner(partial, term):
            entering = jnp.vstack([sum(partial[i] * repair[i] for i in (1, 2, 3)), partial[:3] * wear])
            return states + row[0] / term * (entering + partial * (fastest - leaving)), None

        partial = jax.lax.scan(horner, states, jnp.arange(terms, 0.0, -1))[0]
        return observe(partial * jnp.exp(-fastest * row[0]), row[1])

    states, total = observe(first[:, None], recorded[0])
    return total + jax.lax.scan(jax.checkpoint(step), states, (intervals, recorded[1:]))[1].sum()
