"""``python -m spreg_boot``: spreg's report on Columbus, with the bootstrap block."""

import libpysal
import spreg

from . import diagnostics


def main() -> None:
    table = libpysal.io.open(libpysal.examples.get_path("columbus.dbf"))
    neighbours = libpysal.io.open(libpysal.examples.get_path("columbus.gal"))
    y, x = table.by_col_array("CRIME"), table.by_col_array(["INC", "HOVAL"])
    w = neighbours.read()
    table.close()
    neighbours.close()
    w.transform = "r"
    ols = spreg.OLS(
        y,
        x,
        w=w,
        spat_diag=True,
        moran=True,
        name_y="CRIME",
        name_x=["INC", "HOVAL"],
        name_w="queen",
        name_ds="columbus",
    )
    diagnostics(ols, w, B=699, seed=0)
    print(ols.summary)


if __name__ == "__main__":
    main()
