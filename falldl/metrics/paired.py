"""The difference between two detectors on the same trials, with an interval for people who were not tested."""

import numpy as np

from falldl.metrics.confidence import TAIL, Interval

Difference = tuple[float, Interval]


def paired_differences(
    is_fall: np.ndarray, first: np.ndarray, second: np.ndarray, person: np.ndarray, comparisons: int = 1
) -> dict[str, Difference]:
    """Give the first's rates less the second's, from their alarms. All `comparisons` intervals hold at once."""
    right = np.array([first == is_fall, second == is_fall], float)
    classes = {name: among for name, among in (("sensitivity", is_fall), ("specificity", ~is_fall)) if among.any()}
    weights = {name: [(among, 1.0)] for name, among in classes.items()}
    if len(classes) == 2:  # a difference of G is exactly a weighted sum of the other two
        sensitivity, specificity = (right[:, among].mean(1) for among in classes.values())
        both = np.sqrt(sensitivity * specificity).sum() or 1.0
        weights["gmean"] = [(is_fall, specificity.mean() / both), (~is_fall, sensitivity.mean() / both)]
    return {name: weighted(right[0] - right[1], parts, person, TAIL / comparisons) for name, parts in weights.items()}


def weighted(gain: np.ndarray, parts: list[tuple[np.ndarray, float]], person: np.ndarray, tail: float) -> Difference:
    """Sum weighted means of `gain`, each among some trials.

    The interval is Student's over people. A few people may agree by luck, so it is never narrower than that for
    independent trials, with one more disagreement than was seen (after Agresti and Min 2005).
    """
    from scipy.special import ndtri, stdtrit

    difference, residuals, unseen = 0.0, np.zeros(len(gain)), 0.0
    for among, weight in parts:
        difference += float(weight * gain[among].mean())
        residuals[among] = weight * (gain[among] - gain[among].mean()) / among.sum()
        unseen += (weight / among.sum()) ** 2
    people = min(len(set(person[among])) for among, _ in parts)
    if people < 2:
        return difference, None
    by_person = np.bincount(np.unique(person, return_inverse=True)[1], residuals)
    spread = np.square(by_person).sum() * people / (people - 1)
    over_people = -stdtrit(people - 1, tail) * spread**0.5
    over_trials = -ndtri(tail) * (np.square(residuals).sum() + unseen) ** 0.5
    reach = float(max(over_people, over_trials))
    return difference, [max(-1.0, difference - reach), min(1.0, difference + reach)]
