"""Cluster sentence embeddings, and compare the clusters with known groups.

The texts are the summaries of SciPy's functions, and their groups are SciPy's subpackages. This
needs `pip install scikit-learn onnxruntime tokenizers huggingface_hub`, and downloads 90 MB.
"""

import importlib
import inspect

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from tokenizers import Tokenizer

import circjax

MODEL = "Xenova/all-MiniLM-L6-v2"
TOPICS = ["fft", "integrate", "interpolate", "linalg", "ndimage", "optimize", "signal"]
TOPICS += ["sparse.csgraph", "spatial.distance", "special", "stats"]

groups = {}
for topic in TOPICS:
    module = importlib.import_module(f"scipy.{topic}")
    for name in module.__all__:
        if callable(member := getattr(module, name)) and member.__doc__:
            groups[" ".join(inspect.getdoc(member).split()[:40])] = topic
texts, truth = list(groups), list(groups.values())

tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
# From version 1, a tokenizer encodes only once it is compiled.
tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
session = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))


def embed(text):
    tokens = tokenizer.encode(text)
    ids = np.array([tokens.ids])[:, np.array(tokens.attention_mask, bool)].astype(np.int64)
    inputs = {"input_ids": ids, "attention_mask": 0 * ids + 1, "token_type_ids": 0 * ids}
    return session.run(None, inputs)[0][0].mean(0)


x = np.array([embed(text) for text in texts])
x /= np.linalg.norm(x, axis=1, keepdims=True)

methods = {
    "k-means": lambda seed: KMeans(len(TOPICS), n_init=8, random_state=seed).fit_predict(x),
    "common κ": lambda seed: circjax.fit_mixture(
        x, len(TOPICS), seed=seed, concentration="common"
    ).predict(x),
    "free κ": lambda seed: circjax.fit_mixture(x, len(TOPICS), seed=seed).predict(x),
}
print(f"{len(x):,} texts in {len(TOPICS)} groups; agreement with them, over 10 seeds")
for name, labels in methods.items():
    found = [labels(seed) for seed in range(10)]
    rand = np.mean([adjusted_rand_score(truth, own) for own in found])
    information = np.mean([normalized_mutual_info_score(truth, own) for own in found])
    print(f"{name:9} adjusted Rand index {rand:.3f}, mutual information {information:.3f}")

print(circjax.compare(x, [2, 4, 6, 8, 11, 16], concentration="common"))
