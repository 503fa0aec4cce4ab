"""Time adelie on a saved problem. A script, because adelie needs an environment with numpy 1."""

import sys
import time

import numpy as np


def main(problem: str, answer: str, threads: int) -> None:
    import adelie

    saved = np.load(problem)
    family = getattr(adelie.glm, str(saved["family"]))(saved["y"])
    X, times = np.asfortranarray(saved["X"]), []
    for _ in range(3):
        start = time.perf_counter()
        state = adelie.grpnet(
            X,
            family,
            lmda_path=saved["lams"],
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
