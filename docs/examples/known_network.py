"""Draw rows from a known Markov network, and see which search finds it again."""

from itertools import product

import numpy as np
import pandas as pd

from sktcherry import TCherryJunctionTree

# Twelve spins on a grid of 3 x 4, each of which tends to agree with its neighbours.
names = [f"{row}{column}" for row in "abc" for column in "1234"]
across = [(v, v + 1) for v in range(12) if v % 4 < 3]
down = [(v, v + 4) for v in range(8)]
true_links = {(names[a], names[b]) for a, b in across + down}

states = np.array(list(product([-1, 1], repeat=12)))
odds = np.exp(0.45 * sum(states[:, a] * states[:, b] for a, b in across + down))
chances = odds / odds.sum()
X = pd.DataFrame(np.random.default_rng(0).choice(states, 5000, p=chances), columns=names)

models = {
    "Szántai and Kovács, k=3": TCherryJunctionTree(3),
    "Malvestuto, k=3": TCherryJunctionTree(3, algorithm="malvestuto"),
    "refined, the default": TCherryJunctionTree(),
}
for name, model in models.items():
    found = {(a, b) for a, b, _ in model.fit(X).links()}
    lost = chances @ (np.log(chances) - model.score_samples(pd.DataFrame(states, columns=names)))
    links = f"{len(found & true_links)} of 17 links, {len(found - true_links)} false"
    print(f"{name:24} {links}, {lost:.3f} nats lost")

model.plot("network").figure.savefig("known_network.png", dpi=120)
