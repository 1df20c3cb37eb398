import pytest
import sklearn
from sklearn.exceptions import NotFittedError
from sklearn.utils.metadata_routing import MetadataRouter

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import load_lizards, make_tcherry

X = make_tcherry(200, 30, random_state=0).data

try:
    from sklearn.callback import FitCallback
except ImportError:
    FitCallback = object


class Silent(FitCallback):
    def setup(self, estimator, context):
        pass

    def teardown(self, estimator, context):
        pass

    def on_fit_task_begin(self, estimator, context):
        pass

    def on_fit_task_end(self, estimator, context):
        pass


def test_verbose_prints_each_stage(capsys):
    TCherryJunctionTree(3).fit(X)
    assert not capsys.readouterr().out
    TCherryJunctionTree(3, verbose=1).fit(X)
    out = capsys.readouterr().out
    assert "subsets of 3: 1/1" in out
    assert "growth: 27/27" in out
    TCherryJunctionTree(verbose=1).fit(X)
    assert "refined search: 5/5" in capsys.readouterr().out


def test_callbacks_see_balanced_tasks_and_the_fitted_model():
    pytest.importorskip("sklearn.callback")
    events = []

    class Recorder(Silent):
        def setup(self, estimator, context):
            events.append("setup")

        def teardown(self, estimator, context):
            events.append("teardown")

        def on_fit_task_begin(self, estimator, context):
            events.append(f"+{context.task_name}")

        def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
            events.append(f"-{context.task_name}")
            if fitted_estimator is not None:
                events.append(len(fitted_estimator.clusters_))

    TCherryJunctionTree(3).set_callbacks(Recorder()).fit(X)
    assert (events[:2], events[-3:]) == (["setup", "+fit"], ["-fit", 28, "teardown"])
    assert events.count("+growth") == events.count("-growth") == 11


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_fit_leaves_the_estimator_as_it_was(monkeypatch, error):
    frame = load_lizards(as_frame=True).data
    fitted, fresh = TCherryJunctionTree().fit(frame), TCherryJunctionTree()
    before = fitted.score(frame)

    def fail(*arguments):
        raise error

    monkeypatch.setattr("sktcherry._model.smoothing.Smoother._write", fail)
    for model in (fitted, fresh):
        with pytest.raises(error):
            model.fit(X)
    assert (fitted.score(frame), fitted.n_features_in_) == (before, 5)
    assert fitted.feature_names_in_.tolist() == list(frame)
    with pytest.raises(NotFittedError):
        fresh.score(X)


@pytest.mark.parametrize("routing", [False, True])
def test_callbacks_get_the_weights_on_every_call(routing):
    pytest.importorskip("sklearn.callback")
    heard = []

    class Listener(Silent):
        def on_fit_task_end(self, estimator, context, *, metadata=None):
            if context.task_name.endswith("fit"):
                heard.append(metadata["sample_weight"][0])

    class RoutedListener(Silent):  # from scikit-learn 1.10, a hook names what it takes
        def on_fit_task_end(self, estimator, context, *, sample_weight=None):
            if context.task_name.endswith("fit"):
                heard.append(sample_weight[0])

        def _accept_sample_weight(self, hook_name):  # how it asks when routing is off
            return hook_name == "on_fit_task_end"

    is_routed = isinstance(TCherryJunctionTree().get_metadata_routing(), MetadataRouter)
    with sklearn.config_context(enable_metadata_routing=routing):
        listener = RoutedListener() if is_routed else Listener()
        if is_routed and routing:
            listener.set_on_fit_task_end_request(sample_weight=True)
        model = TCherryJunctionTree().set_callbacks(listener, Silent())
        for weight in (2, 3):
            model.partial_fit(X, sample_weight=[weight] * len(X))
    assert heard == [2, 3]
