"""``python -m spreg_boot``: spreg's report on Columbus, with the bootstrap block."""

import spreg

from . import diagnostics, load_columbus


def main() -> None:
    y, x, w = load_columbus()
    ols = spreg.OLS(
        y, x, w=w, spat_diag=True, moran=True, name_w="queen", name_ds="columbus"
    )
    diagnostics(ols, w, B=699, seed=0)
    print(ols.summary)


if __name__ == "__main__":
    main()
