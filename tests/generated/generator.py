"""From a seed to a scene."""

import zlib
from functools import cache
from itertools import combinations, count

import numpy as np

from tests.generated.cells import draw_cell
from tests.generated.drafts import CrowdedError, Draft
from tests.generated.features import FEATURES
from tests.generated.skies import pick

CHOICES = [name for name, feature in FEATURES.items() if not feature.always]
CONTACTS = {name for name, feature in FEATURES.items() if feature.step == "contact"}


def stream(seed, name):
    """Random numbers for one purpose, so that a new feature leaves the others' draws alone."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def is_possible(features):
    return all(
        features.isdisjoint(FEATURES[name].excludes)
        and (not FEATURES[name].needs or not features.isdisjoint(FEATURES[name].needs))
        for name in features
    )


def with_needs(features, rng):
    features = set(features)
    for name in reversed(CHOICES):
        if name in features and (needs := FEATURES[name].needs) and features.isdisjoint(needs):
            features.add(pick(rng, needs))
    return frozenset(features)


def features_of(seed):
    """Some scenes have few and some many, and a third have no contact."""
    rng = stream(seed, "features")
    density, contact_density = pick(rng, [0.15, 0.3, 0.5]), pick(rng, [0, 0, 0.1, 0.1, 0.25, 0.5])
    features = frozenset()
    for luck, name in sorted((stream(seed, f"has {name}").random(), name) for name in CHOICES):
        more = with_needs(features | {name}, rng)
        if luck < (contact_density if name in CONTACTS else density) and is_possible(more):
            features = more
    return features


def generate(seed, features=None):
    """The `Draft` of a seed, with its own features or with those given."""
    features = features_of(seed) if features is None else frozenset(features)
    acting = {name: x for name, x in FEATURES.items() if x.always or name in features}
    crowd = sum(each.step in ("shapes", "contact", "finishes") for each in acting.values())
    for attempt in count():
        width = (1.6 + 0.8 * np.sqrt(crowd)) * 1.1**attempt
        draft = Draft(features, draw_cell(features, width, stream(seed, "cell")))
        try:
            for name, feature in acting.items():
                if feature.step == "bodies" and not draft.scene.bodies:
                    draft.build()
                feature.act(draft, stream(seed, name + "+" * attempt))
        except CrowdedError:
            if attempt == 30:
                raise
        else:
            return draft
    return None


def possible_pairs():
    rng = np.random.default_rng(0)
    return {
        pair
        for pair in combinations(sorted(CHOICES), 2)
        if any(is_possible(with_needs(pair, rng)) for _ in range(8))
    }


@cache
def covering_seeds():
    """A few of the first seeds, chosen greedily so that every possible pair of features occurs."""
    pairs = {seed: set(combinations(sorted(features_of(seed)), 2)) for seed in range(400)}
    missing, seeds = set().union(*pairs.values()), []
    while missing:
        seeds.append(max(pairs, key=lambda seed: len(pairs[seed] & missing)))
        missing -= pairs[seeds[-1]]
    return sorted(seeds)
