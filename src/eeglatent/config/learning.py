"""Parameters for training, sweeping, evaluating and reporting."""

from typing import Any, Literal, Self

from pydantic import model_validator

from eeglatent.config.data import Names
from eeglatent.config.section import Section, option


class Training(Section):
    max_epochs: int = option(100, "Most training epochs; 0 leaves the weights untrained.", ge=0)
    steps_per_epoch: int | None = option(None, "Cap on the steps of a training epoch.", ge=1)
    batch_size: int = option(64, "Epochs in a batch.", ge=1)
    crop_s: float | None = option(None, "Train on random stretches this long.", gt=0)
    optimiser: Literal["adam", "adamw", "sgd", "rmsprop"] = option(
        "adam", "adam, adamw, sgd or rmsprop."
    )
    learning_rate: float = option(5e-4, "Initial learning rate.", gt=0)
    weight_decay: float = option(1e-5, "Weight decay.", ge=0)
    plateau_patience: int | None = option(
        3, "Lower the rate after this many training epochs without a better validation loss.", ge=1
    )
    plateau_factor: float = option(0.5, "What the rate is then multiplied by.", gt=0, lt=1)
    stop_patience: int | None = option(7, "Stop after this many without a better one.", ge=1)
    pairs: int = option(8, "Averaged pairs added for each training example.", ge=0, le=64)
    pair_within: Names = option(["recording"], "Columns that both epochs of a pair share.")
    device: Literal["auto", "cpu", "cuda", "mps"] = option("auto", "auto, cpu, cuda or mps.")
    devices: int = option(1, "GPUs, or CPU processes, that train one model together.", ge=1)
    precision: Literal["32", "bf16-mixed", "16-mixed"] = option("32", "32, bf16-mixed or 16-mixed.")
    seed: int = option(0, "Seed of the weights and the batches.", ge=0)

    @model_validator(mode="before")
    @classmethod
    def _precision_is_text(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("precision") == 32:
            return {**values, "precision": "32"}
        return values


class Dimension(Section):
    choices: list[Any] = option([], "The values to choose from.")
    low: int | float | None = option(None, "Or the lower end of a range.")
    high: int | float | None = option(None, "Its upper end. Two integers give integers.")
    log: bool = option(False, "Draw from the range on a logarithmic scale.")
    models: Names = option(["*"], "Only for models that match one of these wildcards.")

    @model_validator(mode="after")
    def _choices_or_range(self) -> Self:
        if self.choices and self.low is None and self.high is None:
            if any(isinstance(choice, list | dict) for choice in self.choices):
                raise ValueError("each choice should be a number or a word.")
            return self
        if self.choices or self.low is None or self.high is None or self.low > self.high:
            raise ValueError("give either `choices`, or `low` and a `high` above it.")
        if self.log and self.low <= 0:
            raise ValueError("a logarithmic range must start above 0.")
        return self


Objective = Literal["probe", "ari", "nmi", "consistency", "reconstruction"]


class Sweep(Section):
    trials: int = option(0, "Trials that the study should hold; 0 runs none.", ge=0)
    objective: Objective = option(
        "probe", "probe, ari or nmi; or, without labels, consistency or reconstruction."
    )
    sampler: Literal["tpe", "grid"] = option("tpe", "tpe, or grid for every combination in turn.")
    max_epochs: int = option(20, "Most training epochs of a trial.", ge=1)
    startup_trials: int = option(5, "Trials before TPE and pruning set in.", ge=1)
    start_with: Names = option([], "Models tried first, at their defaults; empty for the first.")
    storage: str | None = option(None, "Optuna storage URL; null for optuna.db in the study.")
    seed: int = option(0, "Seed of the sampler.", ge=0)
    space: dict[str, Dimension] = option(
        {}, "`model`, its settings and training keys. A setting applies to models that have it."
    )


class LatentClassifier(Section):
    filters: int = option(64, "Filters of the first of its four blocks; they double.", ge=1)
    loss: Literal["cross-entropy", "focal"] = option("cross-entropy", "cross-entropy or focal.")
    folds: int = option(8, "Folds by trial, and over windows.", ge=2)
    training: dict[str, Any] = option({}, "Keys of `training` that differ from the encoder's.")


class RegionTable(Section):
    fine_tuning_steps: int = option(2500, "Full-batch steps of the network in each fold.", ge=1)
    max_single_trials: int | None = option(
        None, "Cap on each subject's leave-one-trial-out folds; null for all.", ge=1
    )


class Evaluation(Section):
    folds: int = option(5, "Folds of every cross-validation.", ge=2)
    permutations: int = option(499, "Permutations behind each p-value.", ge=19, le=99_999)
    alpha: float = option(0.01, "A label counts as decodable at or below this p.", gt=0, lt=1)
    cluster_on: Literal["all", "test"] = option("all", "Epochs for k-means: all or test.")
    transfer: dict[str, Names] = option(
        {}, "Labels to cross, each with the values to train on; [] holds out each in turn."
    )
    masking: Literal["best", "all", "none"] = option(
        "best", "Which models are probed with bands, regions and times masked: best, all or none."
    )
    reconstruction_limit: float | None = option(
        None, "The verdict says whether the error is within this share of the signal's power.", gt=0
    )
    reconstruction_by_subject: bool = option(
        False, "Errors by subject at 0.5-4 and 5-20 Hz, and each class's mean traces."
    )
    feature_analyses: bool = option(
        False, "Correlation, pruning, ANOVA, hierarchical and PCA clusters, subject vectors."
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


class Report(Section):
    projections: list[Literal["tsne", "umap"]] = option(
        ["tsne", "umap"], "Maps of the embeddings: tsne, umap, both or neither."
    )
    max_points: int = option(1500, "Most epochs on a map.", ge=10)


class Compute(Section):
    workers: int | None = option(
        None, "Local processes. null: for cleaning, what fits; for trials, one a GPU.", ge=1
    )
    scheduler: str | None = option(None, "Address of a Dask scheduler to use instead.")
