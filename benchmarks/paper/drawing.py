"""Pictures of scores over a grid of noise levels."""

import numpy as np


def new_figure(width, height):
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=80, layout="constrained")


def draw_grids(figure, grids, in_band, out_band, measure):
    """Draw `grids[row][column]`, each (in-band, out-band) with values from 0 to 1."""
    columns = list(next(iter(grids.values())))
    panels = figure.subplots(len(grids), len(columns), sharex=True, sharey=True, squeeze=False)
    for (name, row), axes in zip(grids.items(), panels, strict=True):
        axes[0].set_ylabel(name)
        for column, panel in zip(columns, axes, strict=True):
            image = panel.imshow(np.asarray(row[column]), vmin=0, vmax=1, aspect="auto")
            panel.set_xticks(range(len(out_band)), out_band)
            panel.set_yticks(range(len(in_band)), in_band)
    for column, panel in zip(columns, panels[0], strict=True):
        panel.set_title(column, fontsize="medium")
    figure.supxlabel("Out-band signal-to-noise ratio (dB)", fontsize="medium")
    figure.supylabel("In-band signal-to-noise ratio (dB)", fontsize="medium")
    figure.colorbar(image, ax=panels, label=measure, shrink=0.8)
