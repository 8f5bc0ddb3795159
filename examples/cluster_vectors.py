"""Cluster noisy 256-dimensional vectors, such as text embeddings, by their directions."""

import numpy as np

import circjax

rng = np.random.default_rng(0)
topics, labels = rng.normal(size=(6, 256)), rng.integers(6, size=3000)
vectors = topics[labels] + rng.normal(scale=2, size=(3000, 256))

fit = circjax.fit_mixture(vectors[:2000], 6)
print(fit)

topic_of = np.argmax(fit.means @ topics.T, axis=1)
print(
    f"{np.mean(topic_of[fit.predict(vectors[2000:])] == labels[2000:]):.1%} of new rows are right"
)
