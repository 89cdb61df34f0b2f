"""Parameters for scores, controls and analyses."""

from typing import Any, Literal, Self

from pydantic import model_validator

from eeglatent.config.data import Names
from eeglatent.config.section import Section, option


class LatentClassifier(Section):
    """Settings of the 2D network that classifies an autoencoder's latent map."""

    filters: int = option(
        64,
        "Filters in the first of the classifier's four blocks. Each later block doubles them.",
        ge=1,
    )
    loss: Literal["cross-entropy", "focal"] = option(
        "cross-entropy", "The classifier's loss: cross-entropy or focal."
    )
    folds: int = option(8, "Number of folds by trial, and of folds over windows.", ge=2)
    max_subject_folds: int | None = option(
        None,
        "The largest number of folds across subjects; null for one fold for each subject.",
        ge=2,
    )
    training: dict[str, Any] = option({}, "Keys of `training` that differ from the encoder's.")


class RegionTable(Section):
    """Settings of the comparison of classifiers by scalp region."""

    fine_tuning_steps: int = option(2500, "Full-batch steps of the network in each fold.", ge=1)
    max_single_trials: int | None = option(
        None, "Cap on each subject's leave-one-trial-out folds; null for all.", ge=1
    )


class Evaluation(Section):
    """The `evaluation` section: folds, permutations, and which analyses run."""

    folds: int = option(5, "Folds of every cross-validation.", ge=2)
    permutations: int = option(499, "Permutations behind each p-value.", ge=19, le=99_999)
    alpha: float = option(0.01, "A label counts as decodable at or below this p.", gt=0, lt=1)
    question: Literal["auto", "within", "across"] = option(
        "auto",
        "Decode labels within each subject or across subjects; auto follows the study's design.",
    )
    default_model: str | None = option(
        None, "A model that is champion unless another clearly leads it; null favours none."
    )
    lead_confidence: float = option(
        0.95,
        "A lead over default_model counts if its confidence interval at this level is above 0.",
        ge=0,
        lt=1,
    )
    cluster_on: Literal["all", "test"] = option("all", "Epochs for k-means: all or test.")
    transfer: dict[str, Names] = option(
        {}, "Labels to test across, each with the values to train on; [] holds out each in turn."
    )
    masking: Literal["best", "all", "none"] = option(
        "best", "Which models are probed with bands, regions and times masked: best, all or none."
    )
    reconstruction_limit: float | None = option(
        None,
        "The verdict says whether the reconstruction error is within this share of the power.",
        gt=0,
    )
    reconstruction_by_subject: bool = option(
        False,
        "Add reconstruction errors by subject at 0.5-4 and 5-20 Hz, and each class's mean trace.",
    )
    feature_analyses: bool = option(
        False,
        "Add the universal paper's analyses: correlation, pruning, ANOVA, clusters, subjects.",
    )
    manifolds: bool = option(False, "Score t-SNE and UMAP of the signals, and draw 3D views.")
    latent_classifier: LatentClassifier | None = option(
        None, "A 2D CNN on the latent map of each autoencoder; {} for the paper's."
    )
    region_table: RegionTable | None = option(
        None, "kNN, SVM and belief network by scalp region; {} for the poster's."
    )
    seed: int = option(0, "Seed of folds, permutations and k-means.", ge=0)

    @model_validator(mode="after")
    def _alpha_can_be_reached(self) -> Self:
        if self.alpha < 1 / (self.permutations + 1):
            raise ValueError("no p-value can reach alpha. Raise `permutations` or `alpha`.")
        return self
