import copy

import pytest
import restow


def test_an_engine_that_is_left_alone_is_first_fit(study, same_figures):
    same_figures(restow.Engine(study, seed=2).figures(), restow.run({**study, "seeds": [2]}))


def test_answering_its_prompts_gives_that_policys_figures(study, same_figures):
    engine = restow.Engine(study, power_off_after=0)
    while prompt := engine.advance():
        if prompt == "place":
            engine.place(engine.cluster.best_fit(engine.vm))
    assert engine.cluster.now_s == 7200
    same_figures(engine.figures(), restow.run({**study, "policy": [{"kind": "best-fit", "power_off_after": 0}]}))


def test_a_copy_goes_on_by_itself():
    engine = restow.Engine("demo", period="5m", set={"duration": "20m"})
    assert [engine.advance(), engine.advance(), engine.advance("7m")] == ["start", "review", None]
    assert engine.cluster.now_s == 420
    before = engine.figures()
    trial = copy.deepcopy(engine)
    target = len(trial.cluster.hosts.name) - 1
    trial.cluster.migrate(0, target)
    while trial.advance():
        pass
    assert (trial.cluster.vms.host[0], trial.figures()["migrations"]) == (target, 1)
    assert (engine.cluster.now_s, engine.figures()) == (420, before)


def test_misuse_is_refused():
    engine = restow.Engine("demo")
    while engine.advance(60):
        pass
    with pytest.raises(restow.InputError, match="not ahead"):
        engine.advance(30)
    with pytest.raises(restow.InputError, match="no VM is waiting"):
        engine.place(0)
    with pytest.raises(restow.InputError, match="not a length of time"):
        engine.advance("soon")
    with pytest.raises(restow.InputError, match="no setting 1"):
        restow.Engine("demo", setting=1)


def test_an_engine_waits_for_slowed_vms_as_a_batch_does(study, same_figures):
    changes = {"duration": None, "workload.progress": "work"}
    figures = restow.Engine(study, set=changes).figures()
    same_figures(figures, restow.run(study, set=changes))
    assert figures["slowdown_mean"] > 1
