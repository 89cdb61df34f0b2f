"""A model's embeddings on the maps of t-SNE and UMAP.

Laying a map out is apart from drawing it, so that one process can lay out every UMAP.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from eeglatent.config.learning import Report
from eeglatent.encoder.tables import vectors_in
from eeglatent.projections import NAMES, project
from eeglatent.report.figures.maps import draw_maps
from eeglatent.report.figures.metrics import label_values
from eeglatent.report.figures.pictures import Picture
from eeglatent.verdicts.results import Results

#: The points of each map, (epochs, 2), by the name of its method.
Layouts = dict[str, np.ndarray]


def lay_out(name: str, method: str, results: Results, settings: Report) -> Layouts:
    """Project a sample of a model's embeddings. The result is empty if they are too few."""
    points = project(vectors_in(_sample(name, results, settings)), method)
    return {} if points is None else {NAMES[method]: points}


def draw_layouts(
    folder: Path, name: str, layouts: Layouts, results: Results, settings: Report
) -> list[Picture]:
    """Draw a model's maps into `folder`, coloured by each label and by subject."""
    embeddings, pictures = _sample(name, results, settings), []
    methods = " and ".join(layouts)
    for label in [*results.data["labels"], "subject"]:
        if embeddings[label].nunique() > 1:
            path, values = folder / f"map-{label}.png", label_values(results, embeddings, label)
            draw_maps(path, layouts, values, f"{name}, by {label}")
            caption = f"{methods} of {len(embeddings)} embeddings of {name}, by {label}."
            pictures.append(Picture(path, caption))
    return pictures


def _sample(name: str, results: Results, settings: Report) -> pd.DataFrame:
    """Return at most report.max_points of a model's embeddings, the same ones at every call."""
    embeddings = pd.read_parquet(results.embeddings_path(name))
    return embeddings.sample(min(len(embeddings), settings.max_points), random_state=0)
