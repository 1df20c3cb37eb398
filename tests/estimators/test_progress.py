import pytest
from sklearn.exceptions import NotFittedError

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import load_lizards, make_tcherry

X = make_tcherry(200, 30, random_state=0).data


def test_verbose_prints_each_stage(capsys):
    TCherryJunctionTree().fit(X)
    assert not capsys.readouterr().out
    TCherryJunctionTree(verbose=1).fit(X)
    out = capsys.readouterr().out
    assert "subsets of 3: 1/1" in out
    assert "growth: 27/27" in out


def test_callbacks_see_balanced_tasks_and_the_fitted_model():
    pytest.importorskip("sklearn.callback")
    events = []

    class Recorder:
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

    TCherryJunctionTree().set_callbacks(Recorder()).fit(X)
    assert (events[:2], events[-3:]) == (["setup", "+fit"], ["-fit", 28, "teardown"])
    assert events.count("+growth") == events.count("-growth") == 11


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_fit_leaves_the_estimator_as_it_was(monkeypatch, error):
    frame = load_lizards(as_frame=True).data
    fitted, fresh = TCherryJunctionTree().fit(frame), TCherryJunctionTree()
    before = fitted.score(frame)

    def fail(*arguments):
        raise error

    monkeypatch.setattr("sktcherry._model.smoothing.Smoother.log_tables", fail)
    for model in (fitted, fresh):
        with pytest.raises(error):
            model.fit(X)
    assert (fitted.score(frame), fitted.n_features_in_) == (before, 5)
    assert fitted.feature_names_in_.tolist() == list(frame)
    with pytest.raises(NotFittedError):
        fresh.score(X)
