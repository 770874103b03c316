"""PLS discriminant analysis, as a scikit-learn classifier."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast.data import Arrays, Settings, frozen, is_learned, stored, write_archive
from dpcfast.plsda._latent import Latent, autoscaled
from dpcfast.plsda._posterior import Densities
from dpcfast.plsda._selection import Training, stratified_folds, validation_errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PLSDA(ClassifierMixin, TransformerMixin, BaseEstimator):
    """Classifies from many correlated variables and few samples, and says when it cannot.

    Parameters
    ----------
    n_components, max_components
        None chooses up to `max_components` by cross-validation.
    vip_cutoff
        Variables whose VIP is under it are dropped and the model is refitted, until none is. Of
        several cut-offs cross-validation chooses one; 0 keeps every variable.
    min_probability
        `classify` leaves a sample unclassified if no class is this likely.
    coverage
        The posterior integrates each class's density over this many standard errors on either
        side of a prediction: 1 for 68 %, 2 for 95 %.
    priors
        One for each class, in sorted order. By default they are equal, whatever the classes' sizes.
    missing
        "raise", or "mean" to give a NaN its variable's training mean.
    folds, seed
        Of the cross-validation.

    Attributes
    ----------
    classes_, n_components_, vip_cutoff_
    selected_, vip_
        For each variable, whether it is in use, and its importance; 0 if it is not in use.
    coef_, effects_
        (classes, variables): how a standard deviation of each variable moves the prediction of each
        class's indicator, and the sign of that.
    scores_, weights_
        (samples, components) for the training samples, and (variables, components).
    validation_errors_
        For each number of components and cut-off tried. The least flatters the model, since it
        chose it; `cross_classify` gives a fair figure.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        max_components: int = 10,
        vip_cutoff: ArrayLike = 0.0,
        min_probability: float = 0.55,
        coverage: float = 1.0,
        priors: ArrayLike | None = None,
        missing: str = "raise",
        folds: int = 10,
        seed: int | None = 0,
    ) -> None:
        self.n_components, self.max_components = n_components, max_components
        self.vip_cutoff, self.min_probability = vip_cutoff, min_probability
        self.coverage, self.priors, self.missing = coverage, priors, missing
        self.folds, self.seed = folds, seed

    def __getattribute__(self, name: str) -> Any:
        # scikit-learn looks for what was learned among the attributes, so these are no properties.
        value = super().__getattribute__(name)
        return frozen(value) if is_learned(name) else value

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "mean"
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """`X` is (samples, variables), and `y` has two classes or more."""
        # On a twin, so that a fit that fails leaves this one as it was.
        twin = type(self)(**self.get_params())
        twin._fit(X, y)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(vars(twin))
        return self

    def _fit(self, X: Any, y: Any) -> None:
        self._require_options()
        x, y = validate_data(self, X, y, dtype=np.float64, order="C", ensure_all_finite=False)
        self._require_values(x)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"y has only one class, {self.classes_.tolist()[0]!r}; it needs two")
        priors = self._checked_priors()
        cutoffs = np.unique(_checks.sample("vip_cutoff", self.vip_cutoff))
        _checks.number("vip_cutoff", cutoffs[0], least=0)
        most = self.n_components or self.max_components
        training = Training(x, labels, len(priors), most)
        if not training.deviation.any():
            raise ValueError("every variable is constant, so there is nothing to classify by")
        possible = training.selected(most, 0.0)[0].n_components
        components = [possible] if self.n_components else list(range(1, possible + 1))

        errors = np.full((1, 1), np.nan)
        if len(components) * len(cutoffs) > 1:
            fold = stratified_folds(labels, self.folds, np.random.default_rng(self.seed))
            errors = validation_errors(x, labels, components, cutoffs.tolist(), fold, priors)
        # Ties go to fewer components, and then to fewer variables.
        i, j = divmod(int(errors[:, ::-1].round(12).argmin()), len(cutoffs))
        self.validation_errors_, self.vip_cutoff_ = errors, float(cutoffs[-1 - j])
        latent, _ = training.selected(components[i], self.vip_cutoff_)
        self._take(training.mean, training.deviation, latent, training.x @ latent.rotations, labels)

    def _take(
        self, mean: Floats, deviation: Floats, latent: Latent, scores: Floats, labels: Any
    ) -> None:
        self._mean, self._deviation, self._latent = mean, deviation, latent
        self._densities = Densities.fit(latent, scores, labels)
        self.n_components_, self.scores_, self.weights_ = (
            latent.n_components,
            scores,
            latent.weights,
        )
        self.selected_, self.vip_ = latent.weights.any(axis=1), latent.vip()
        self.coef_, self.effects_ = latent.coefficients, np.sign(latent.coefficients).astype(int)

    def _require_options(self) -> None:
        if self.n_components is not None:
            _checks.integer("n_components", self.n_components)
        _checks.integer("max_components", self.max_components)
        _checks.integer("folds", self.folds, least=2)
        _checks.number("min_probability", self.min_probability, least=0, most=1)
        _checks.number("coverage", self.coverage, least=1e-3)
        _checks.seed(self.seed)
        if not isinstance(self.missing, str) or self.missing not in ("raise", "mean"):
            raise ValueError(f"missing must be 'raise' or 'mean', got {self.missing!r}")

    def _checked_priors(self) -> Floats:
        priors = _checks.positive(
            "priors", 1 if self.priors is None else self.priors, len(self.classes_)
        )
        return priors / priors.sum()

    def _require_values(self, x: Floats) -> None:
        is_bad = (
            np.abs(x) > _checks.LARGEST
            if self.missing == "mean"
            else ~(np.abs(x) <= _checks.LARGEST)
        )
        if is_bad.any():
            row, column = np.argwhere(is_bad)[0]
            value = (
                "NaN; fill it, or use missing='mean'"
                if np.isnan(x[row, column])
                else x[row, column]
            )
            raise ValueError(f"row {row} of the variable {self._names()[column]!r} is {value}")

    def _names(self) -> list[str]:
        default = [f"x{i + 1}" for i in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", default))

    def transform(self, X: Any) -> Floats:
        """The scores."""
        check_is_fitted(self)
        x = validate_data(
            self, X, reset=False, dtype=np.float64, order="C", ensure_all_finite=False
        )
        self._require_values(x)
        return autoscaled(x, self._mean, self._deviation) @ self._latent.rotations

    def predict_proba(self, X: Any) -> Floats:
        """Each class's posterior probability."""
        scores = np.asarray(self.transform(X))
        return self._densities.posterior(
            self._latent, scores, self.coverage, self._checked_priors()
        )

    def predict(self, X: Any) -> NDArray[Any]:
        """The likeliest class, however near the next one is."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def reliability(self, X: Any) -> Floats:
        """The probability of the likeliest class."""
        return self.predict_proba(X).max(axis=1)

    def classify(self, X: Any) -> NDArray[np.object_]:
        """The likeliest class, or None where its probability is under `min_probability`."""
        probabilities = self.predict_proba(X)
        classes = self.classes_[probabilities.argmax(axis=1)].astype(object)
        classes[probabilities.max(axis=1) < self.min_probability] = None
        return classes

    def plot(self, path: FilePath | None = None, *, kind: str = "all") -> Figure:
        """The "scores", the "weights", the "vip" with each effect's sign, or "all" three."""
        from dpcfast.plsda._plot import Fitted, plot_plsda

        check_is_fitted(self)
        fitted = Fitted(
            classes=[str(name) for name in self.classes_],
            labels=self._densities.labels,
            scores=self.scores_,
            names=self._names(),
            selected=np.asarray(self.selected_),
            weights=self.weights_,
            loadings=self._latent.loadings,
            vip=self.vip_,
            coef=self.coef_,
        )
        return plot_plsda(fitted, kind, path)

    def save(self, path: FilePath) -> None:
        """Write the fitted model to exactly `path`; `dpcfast.load` reads it back."""
        check_is_fitted(self)
        settings = {
            "options": {
                name: np.asarray(value).tolist() for name, value in self.get_params().items()
            },
            "classes": self.classes_.tolist(),
            "names": self._names() if hasattr(self, "feature_names_in_") else None,
            "vip_cutoff": self.vip_cutoff_,
        }
        arrays = {
            **vars(self._latent),
            "mean": self._mean,
            "deviation": self._deviation,
            "scores": self.scores_,
            "labels": self._densities.labels.astype(float),
            "validation_errors": np.nan_to_num(self.validation_errors_, nan=-1),
        }
        write_archive(path, "PLSDA", settings, arrays)

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        model = cls(**settings["options"])
        model._require_options()
        model.classes_, model.vip_cutoff_ = np.array(settings["classes"]), settings["vip_cutoff"]
        (n, r), classes = stored(arrays, "weights", None, None).shape, len(model.classes_)
        model.n_features_in_, labels = n, stored(arrays, "labels", None)
        if settings["names"] is not None:
            model.feature_names_in_ = np.array(
                _checks.names("names", settings["names"], n, ""), object
            )
        if not r or not np.array_equal(np.unique(labels), np.arange(max(classes, 2))):
            raise ValueError("its labels do not fit its classes, or it has no component")
        latent = Latent(
            stored(arrays, "weights", n, r),
            stored(arrays, "rotations", n, r),
            stored(arrays, "loadings", classes, r),
            _checks.positive("score_squares", stored(arrays, "score_squares", r), r),
        )
        errors = stored(arrays, "validation_errors", None, None)
        model.validation_errors_ = np.where(errors < 0, np.nan, errors)
        scaling = stored(arrays, "mean", n), stored(arrays, "deviation", n)
        model._take(
            *scaling, latent, stored(arrays, "scores", len(labels), r), labels.astype(np.int64)
        )
        return model
