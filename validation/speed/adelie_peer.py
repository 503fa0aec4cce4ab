"""Time adelie on a saved problem. A script, because adelie needs an environment with numpy 1."""

import sys
import time

import numpy as np


def main(problem: str, answer: str, threads: int) -> None:
    import adelie

    saved = np.load(problem)
    name, y, lams = str(saved["family"]), saved["y"], saved["lams"]
    if name == "cox":
        family = adelie.glm.cox(0 * y[:, 0], y[:, 0].copy(), y[:, 1].copy(), tie_method="breslow")
    else:
        family = getattr(adelie.glm, name)(y.astype(float))
    X, times = np.asfortranarray(saved["X"]), list[float]()
    while (len(times) < 3 and sum(times) < 2) or sum(times) < 0.2:
        start = time.perf_counter()
        state = adelie.grpnet(
            X,
            family,
            lmda_path=lams,
            intercept=name != "cox",
            early_exit=False,
            n_threads=threads,
            progress_bar=False,
        )
        times.append(time.perf_counter() - start)
    np.savez(
        answer,
        seconds=np.median(times),
        coef=state.betas.toarray()[-1],
        intercept=state.intercepts[-1],
    )


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
