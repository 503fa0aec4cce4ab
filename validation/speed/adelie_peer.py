"""Time adelie on a saved problem. A script, because adelie needs an environment with numpy 1."""

import sys
import time
from functools import partial

import numpy as np


def main(problem: str, answer: str, threads: int, folds: int) -> None:
    import adelie

    saved = np.load(problem)
    name, y, lams = str(saved["family"]), saved["y"], saved["lams"]
    if name == "cox":
        family = adelie.glm.cox(0 * y[:, 0], y[:, 0].copy(), y[:, 1].copy(), tie_method="breslow")
    else:
        family = getattr(adelie.glm, name)(y.astype(float))
    X, times = np.asfortranarray(saved["X"]), list[float]()
    options = {"intercept": name != "cox", "early_exit": False, "progress_bar": False}
    if folds:  # it makes its own grid, which is the same as `lams`, and its own folds
        grid = {"min_ratio": lams[-1] / lams[0], "lmda_path_size": lams.size}
        job = partial(adelie.cv_grpnet, n_folds=folds, seed=0, **grid)
    else:
        job = partial(adelie.grpnet, lmda_path=lams)
    while (len(times) < 3 and sum(times) < 2) or sum(times) < 0.2:
        start = time.perf_counter()
        state = job(X, family, n_threads=threads, **options)
        times.append(time.perf_counter() - start)
    last = np.empty(0) if folds else np.append(state.intercepts[-1], state.betas.toarray()[-1])
    np.savez(answer, seconds=np.median(times), last=last)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
