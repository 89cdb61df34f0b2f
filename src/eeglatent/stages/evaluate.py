"""Score the study's models, and write reports/metrics.json, scores and embeddings."""

import pandas as pd

from eeglatent.config.study import SWEEP_BEST, Study
from eeglatent.decoder.study import add_decoders
from eeglatent.encoder.bundle import RECORD, Bundle
from eeglatent.encoder.tables import embedding_table
from eeglatent.epochs.store import EpochStore
from eeglatent.errors import InputError
from eeglatent.evaluation.run import evaluate
from eeglatent.models.concord import reuse
from eeglatent.training.devices import scoring_device
from eeglatent.verdicts.leaderboard import summarise
from eeglatent.verdicts.results import Results


def run(study: Study) -> None:
    """Load every trained model, score it beside its controls, and write the results."""
    store, settings = EpochStore.open(study.epochs), study.params.evaluation
    names = list(study.params.models)
    if (study.models / SWEEP_BEST / RECORD).exists():
        names.append(SWEEP_BEST)
    bundles = {name: Bundle.load(study.models / name) for name in names}
    for name, bundle in bundles.items():
        if bundle.provenance["data_hash"] != store.data_hash:
            raise InputError(
                f"{study.models / name}: was trained on other epochs. Run `dvc repro`."
            )
        bundle.network.to(scoring_device(study.params.training.device))
    scored = evaluate(bundles, store, settings, {SWEEP_BEST: _count_trials(study)})
    results = Results(study.reports, summarise(scored, bundles, store, settings), scored.tables())
    results, decoders = add_decoders(results, bundles, scored)
    embeddings = {name: embedding_table(store.table, z) for name, z in scored.embeddings.items()}
    results.write(embeddings, decoders)
    reuse.forget(study.cache)


def _count_trials(study: Study) -> int:
    """Return the number of trials that the sweep's winner was chosen from."""
    table = study.reports / "sweep" / "trials.csv"
    if not table.exists():
        return study.params.sweep.trials
    return int((pd.read_csv(table).state != "fail").sum())
