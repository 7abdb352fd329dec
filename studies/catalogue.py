"""Every study, by the name of its CSV file."""

from . import (
    absorbed,
    areas,
    baltagi_yang,
    causes,
    choices,
    comparison,
    counts,
    doubts,
    dynamic,
    higher_order,
    incomplete,
    inference,
    instruments,
    keeping_ols,
    panels,
    readme_path,
    robinson_rossi,
    sizes,
    spans,
    spillovers,
    trends,
    validity,
    yang2015,
    yang2018,
)

STUDIES = {
    name: study
    for module in (
        absorbed,
        *(spillovers, areas, spans, keeping_ols, trends, doubts, readme_path),
        *(sizes, panels, comparison, inference, instruments, validity, choices, causes),
        *(higher_order, incomplete, counts, dynamic),
        *(yang2015, yang2018, baltagi_yang, robinson_rossi),
    )
    for name, study in module.STUDIES.items()
}
