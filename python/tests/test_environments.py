import time

import gymnasium
import numpy as np
import pytest
import restow
from gymnasium.utils.env_checker import check_env

BOTH = ["restow/Placement-v0", "restow/Consolidation-v0"]


def play(env, act, seed=1):
    observation, _ = env.reset(seed=seed)
    total = 0.0
    while True:
        assert observation in env.observation_space
        observation, reward, is_over, _, info = env.step(act(observation, env.unwrapped.action_masks()))
        total += reward
        if is_over:
            return total, info["figures"]


def first(observation, mask):
    return mask.argmax()


def by_all_it_sees(observation, mask):
    """Any difference in an observation changes the choice."""
    number = sum(int(part.view(np.uint32).sum()) for part in observation.values())
    return np.flatnonzero(mask)[number % mask.sum()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", BOTH)
def test_gymnasium_finds_no_fault(study, name):
    check_env(gymnasium.make(name, experiment=study).unwrapped)


@pytest.mark.parametrize("monitoring", [{}, {"sees": "measured", "window": 120, "delay": 10}])
def test_the_first_host_that_admits_a_vm_is_first_fit(study, same_figures, monitoring):
    rules = [{"kind": "ban", "vms": ["v1*"], "hosts": ["h0"]}]
    study = {**study, "monitoring": monitoring, "rule": rules}
    own_policies = {"policy": [{"kind": "entropy"}], "sweep": {"policy.period": [30, 60]}}
    _, figures = play(gymnasium.make("restow/Placement-v0", experiment={**study, **own_policies}), first, seed=7)
    same_figures(figures, restow.run({**study, "seeds": [7]}))
    assert figures["waited_vm_s"] > 0


@pytest.mark.parametrize("monitoring", [{}, {"sees": "measured", "window": 120}])
@pytest.mark.parametrize(("name", "agent"), [(BOTH[0], restow.PlacementAgent), (BOTH[1], restow.ConsolidationAgent)])
def test_an_agent_does_in_a_batch_what_it_did_in_its_environment(study, same_figures, name, agent, monitoring):
    study = {**study, "monitoring": monitoring, "failures": {"crash_period": "20m"}}
    _, figures = play(gymnasium.make(name, experiment=study, power_off_after=60), by_all_it_sees)
    same_figures(figures, restow.run({**study, "policy": [agent(by_all_it_sees, power_off_after=60)]}))
    assert (figures["migrations"] > 0) == (agent is restow.ConsolidationAgent)


def test_runs_side_by_side_never_ask_one_model_at_once(study):
    asking = []

    def act(observation, mask):
        asking.append(mask)
        time.sleep(0.001)
        assert len(asking) == 1
        return asking.pop().argmax()

    results = restow.run({**study, "seeds": 4, "policy": [restow.PlacementAgent(act)]}, jobs=4)
    assert results.runs["error"].to_list() == [None] * 4


def test_a_reward_of_ones_own_adds_up_to_the_figures(study):
    spent = []
    env = gymnasium.make(BOTH[0], experiment=study, set={"warm_up": None}, reward=lambda it: spent.append(it) or 1.0)
    total, figures = play(env, first)
    assert total == len(spent)
    for column in ["duration_s", "energy_kwh", "violation_host_s", "waited_vm_s"]:
        assert sum(getattr(it, column) for it in spent) == pytest.approx(figures[column])
        assert figures[column] > 0
    unserved_core_s = figures["cpu_demand_core_s"] - figures["cpu_served_core_s"]
    assert sum(it.unserved_mhz_s for it in spent) == pytest.approx(1000 * unserved_core_s)


def test_serving_less_saves_energy_and_does_not_pay(study):
    rules = [{"kind": "ban", "vms": ["*"], "hosts": ["h0"]}]
    env = gymnasium.make(BOTH[0], experiment={**study, "rule": rules}, power_off_after=0)
    serving, served = play(env, first)
    refusing, refused = play(env, lambda observation, mask: 0)
    assert refused["energy_kwh"] < served["energy_kwh"] / 2
    assert refusing < serving


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("name", BOTH)
def test_vector_environments_repeat_the_single_ones(study, name, mode):
    envs = gymnasium.make_vec(name, 2, vectorization_mode=mode, experiment=study)
    envs.reset(seed=[3, 4])
    totals = np.zeros(2)
    is_going = np.ones(2, bool)
    while is_going.any():
        _, rewards, is_over, _, _ = envs.step(np.argmax(envs.call("action_masks"), axis=1))
        totals += rewards * is_going
        is_going &= ~is_over
    envs.close()
    assert totals.tolist() == [play(gymnasium.make(name, experiment=study), first, seed)[0] for seed in (3, 4)]
    assert totals[0] != totals[1]


def test_a_run_with_nothing_to_place_says_so():
    with pytest.warns(UserWarning, match="decides nothing"):
        _, figures = play(gymnasium.make(BOTH[0], experiment="demo", set={"duration": 60}), first)
    assert figures["duration_s"] == 60
