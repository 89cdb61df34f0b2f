"""The works that a description of the method can cite, by the key that stands in its text."""

from fnmatch import fnmatch

WORKS = {
    "Akiba et al. 2019": (
        "Akiba T, Sano S, Yanase T, Ohta T, Koyama M (2019). Optuna: a next-generation "
        "hyperparameter optimization framework. KDD, 2623-2631. doi:10.1145/3292500.3330701"
    ),
    "Barachant et al. 2012": (
        "Barachant A, Bonnet S, Congedo M, Jutten C (2012). Multiclass brain-computer interface "
        "classification by Riemannian geometry. IEEE Trans Biomed Eng 59, 920-928. "
        "doi:10.1109/TBME.2011.2172210"
    ),
    "Bigdely-Shamlo et al. 2015": (
        "Bigdely-Shamlo N, Mullen T, Kothe C, Su KM, Robbins KA (2015). The PREP pipeline: "
        "standardized preprocessing for large-scale EEG analysis. Front Neuroinform 9, 16. "
        "doi:10.3389/fninf.2015.00016"
    ),
    "Gramfort et al. 2013": (
        "Gramfort A, et al. (2013). MEG and EEG data analysis with MNE-Python. Front Neurosci 7, "
        "267. doi:10.3389/fnins.2013.00267"
    ),
    "Haufe et al. 2014": (
        "Haufe S, et al. (2014). On the interpretation of weight vectors of linear models in "
        "multivariate neuroimaging. NeuroImage 87, 96-110. doi:10.1016/j.neuroimage.2013.10.067"
    ),
    "He and Wu 2020": (
        "He H, Wu D (2020). Transfer learning for brain-computer interfaces: a Euclidean space "
        "data alignment approach. IEEE Trans Biomed Eng 67, 399-410. doi:10.1109/TBME.2019.2913914"
    ),
    "Hyvärinen 1999": (
        "Hyvärinen A (1999). Fast and robust fixed-point algorithms for independent component "
        "analysis. IEEE Trans Neural Netw 10, 626-634. doi:10.1109/72.761722"
    ),
    "McInnes et al. 2018": (
        "McInnes L, Healy J, Melville J (2018). UMAP: Uniform Manifold Approximation and "
        "Projection for dimension reduction. arXiv:1802.03426"
    ),
    "Nadeau and Bengio 2003": (
        "Nadeau C, Bengio Y (2003). Inference for the generalization error. Mach Learn 52, "
        "239-281. doi:10.1023/A:1024068626366"
    ),
    "Pedregosa et al. 2011": (
        "Pedregosa F, et al. (2011). Scikit-learn: machine learning in Python. J Mach Learn Res "
        "12, 2825-2830."
    ),
    "Perrin et al. 1989": (
        "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical splines for scalp "
        "potential and current density mapping. Electroencephalogr Clin Neurophysiol 72, 184-187. "
        "doi:10.1016/0013-4694(89)90180-6"
    ),
    "van der Maaten and Hinton 2008": (
        "van der Maaten LJP, Hinton GE (2008). Visualizing high-dimensional data using t-SNE. "
        "J Mach Learn Res 9, 2579-2605."
    ),
    "Ahmadi and Mesin 2025": (
        "Ahmadi and Mesin (2025). Universal semantic feature extraction from EEG signals. "
        "J Neural Eng 22, 036003."
    ),
    "Di Leo 2025": (
        "Di Leo (2025). Unsupervised deep learning framework for Semantic feature extraction from "
        "EEG data. Thesis, Politecnico di Torino."
    ),
    "Falciglia et al.": (
        "Falciglia, Betello, Russo and Napoli. Learning visual stimulus-evoked EEG manifold for "
        "neural image classification."
    ),
    "Mayor Torres et al.": (
        "Mayor Torres, Stepanov and Riccardi. EEG Semantic Decoding using Deep Neural Networks."
    ),
    "Zancanaro et al.": (
        "Zancanaro, Cisotto, Zoppis and Manzoni. vEEGNet: learning latent representations to "
        "reconstruct EEG raw data via variational autoencoders."
    ),
}
#: By wildcard: what a model is, and its paper.
MODELS = {
    "[ab]-*": "a convolutional autoencoder (Di Leo 2025)",
    "universal": "a convolutional and Transformer autoencoder (Ahmadi and Mesin 2025)",
    "veegnet*": "a variational autoencoder with a classifier (Zancanaro et al.)",
    "semantic-dbn": "a deep belief network (Mayor Torres et al.)",
    "concord": "a linear projection of spectra, covariances and waveforms, fitted without labels "
    "to keep what the two halves of an epoch have in common",
    "concord-net": "a network whose spatial and temporal filters were trained without labels "
    "to keep what the two halves of an epoch have in common",
    "classical-*": "a fixed classical feature, reduced to principal components if it is wide",
    "riemanispectranet*": "a classifier of manifold features and spectrograms (Falciglia et al.)",
    "s[pt]*net": "a part of RieManiSpectraNet (Falciglia et al.)",
}


def kind_of(model: str) -> str:
    """Describe a model in a few words, with the citation of its paper if it has one."""
    return next((words for key, words in MODELS.items() if fnmatch(model, key)), "an encoder")


def cited_in(text: str) -> list[str]:
    """Return the full references of the works that a text cites, in alphabetical order."""
    return sorted((work for key, work in WORKS.items() if key in text), key=str.casefold)
