"""The von Mises-Fisher log-density as the loss of a small network that predicts a direction."""

import jax
import jax.numpy as jnp
import optax

from circjax.distributions import vmf

keys = jax.random.split(jax.random.key(0), 4)
t = jax.random.uniform(keys[0], (2000, 1), minval=-2, maxval=2)
helix = jnp.hstack([jnp.cos(t), jnp.sin(t), t / 2])
helix /= jnp.linalg.norm(helix, axis=1, keepdims=True)
observed = vmf.sample(keys[1], helix, 20 * jnp.exp(t[:, 0]))


def loss(layers):
    # The output's direction is the mean, and its length gives the concentration.
    out = jnp.tanh(t * layers[0] + layers[1]) @ layers[2]
    length = jnp.linalg.norm(out, axis=1)
    return -vmf.logpdf(observed, out / length[:, None], length**2).mean()


@jax.jit
def step(layers, state):
    updates, state = optimiser.update(jax.grad(loss)(layers), state)
    return optax.apply_updates(layers, updates), state


layers = [*jax.random.normal(keys[2], (2, 32)), jax.random.normal(keys[3], (32, 3)) / 6]
optimiser = optax.adam(optax.cosine_decay_schedule(0.03, 1000))
state = optimiser.init(layers)
for _ in range(1000):
    layers, state = step(layers, state)
print(
    f"loss {loss(layers):.3f}; the truth's entropy is "
    f"{vmf.entropy(helix, 20 * jnp.exp(t[:, 0])).mean():.3f}"
)
