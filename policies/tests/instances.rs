//! Random BtrPlace instances with every rule, against a search of all placements written from the
//! rules' definitions.

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use restow_policies::btrplace::{Answer, Instance, Status};
use restow_policies::planner::{Effort, Solver};
use restow_sim::random::{Stream, stream};
use serde_json::{Value, json};

const HOSTS: usize = 4;
const VMS: usize = 6;
const CPU: u64 = 10;

struct Case {
    /// The last VM is to be started.
    homes: Vec<usize>,
    memory: Vec<u64>,
    need: Vec<u64>,
    rules: Vec<Value>,
}

fn some(random: &mut Stream, of: usize, count: usize) -> Vec<usize> {
    let mut all: Vec<usize> = (0..of).collect();
    all.shuffle(random);
    all[..count].to_vec()
}

fn random_rule(random: &mut Stream, may_be_continuous: bool) -> Value {
    let v = some(random, VMS, 4);
    let h = some(random, HOSTS, 4);
    let rules = [
        json!({ "id": "spread", "vms": v[..3] }),
        json!({ "id": "gather", "vms": v[..2] }),
        json!({ "id": "ban", "vm": v[0], "nodes": h[..2] }),
        json!({ "id": "fence", "vm": v[0], "nodes": h[..2] }),
        json!({ "id": "root", "vm": v[0] }),
        json!({ "id": "lonely", "vms": v[..2] }),
        json!({ "id": "among", "vms": v[..3], "parts": [h[..2], h[2..3]] }),
        json!({ "id": "split", "parts": [v[..2], v[2..]] }),
        json!({ "id": "splitAmong", "vParts": [v[..2], v[2..3]], "pParts": [h[..2], h[2..]] }),
        json!({ "id": "resourceCapacity", "nodes": h[..2], "rc": "cpu", "amount": 9 }),
        json!({ "id": "runningCapacity", "nodes": h[..2], "amount": 2 }),
        json!({ "id": "overbook", "node": h[0], "rc": "cpu", "ratio": 1.35 }),
        json!({ "id": "online", "node": h[0] }),
        json!({ "id": "offline", "node": h[0] }),
        json!({ "id": "maxOnline", "nodes": h[..3], "amount": 2 }),
        json!({ "id": "quarantine", "node": h[0] }),
    ];
    let mut rule = rules.choose(random).unwrap().clone();
    rule["continuous"] = (may_be_continuous && random.random_bool(0.5)).into();
    rule
}

fn list(value: &Value) -> Vec<usize> {
    serde_json::from_value(value.clone())
        .unwrap_or_else(|_| value.as_u64().map(|one| one as usize).into_iter().collect())
}

impl Case {
    fn random(seed: u64, may_be_continuous: bool) -> Self {
        let random = &mut stream(seed, "case");
        Self {
            homes: (0..VMS - 1).map(|_| random.random_range(0..HOSTS)).collect(),
            memory: (0..VMS).map(|_| random.random_range(1..6)).collect(),
            need: (0..VMS).map(|_| random.random_range(1..7)).collect(),
            rules: (0..random.random_range(1..4)).map(|_| random_rule(random, may_be_continuous)).collect(),
        }
    }

    /// No CPU is in use at present and memory is ample, so only continuous rules limit the order.
    fn solve(&self, solver: Solver) -> Answer {
        let on = |host: usize| {
            (
                host.to_string(),
                json!({ "runningVMs": (0..VMS - 1).filter(|&vm| self.homes[vm] == host).collect::<Vec<_>>() }),
            )
        };
        let memory: serde_json::Map<_, _> =
            self.memory.iter().enumerate().map(|(vm, &mib)| (vm.to_string(), mib.into())).collect();
        let needs = self
            .need
            .iter()
            .enumerate()
            .map(|(vm, need)| json!({ "id": "preserve", "vm": vm, "rc": "cpu", "amount": need }));
        let instance = json!({
            "model": {
                "mapping": { "onlineNodes": (0..HOSTS).map(on).collect::<serde_json::Map<_, _>>(), "readyVMs": [VMS - 1] },
                "views": [
                    { "id": "shareableResource", "rcId": "memory", "defCapacity": 999, "vms": memory },
                    { "id": "shareableResource", "rcId": "cpu", "defCapacity": CPU },
                ],
            },
            "constraints": self.rules.iter().cloned().chain(needs).chain([json!({ "id": "running", "vm": VMS - 1 })]).collect::<Vec<_>>(),
        });
        Instance::parse(&instance.to_string()).unwrap().solve(solver, Effort::times(10.0))
    }

    fn hosts_under(&self, id: &str) -> Vec<usize> {
        self.rules.iter().filter(|rule| rule["id"] == id).flat_map(|rule| list(&rule["node"])).collect()
    }

    fn obeys(&self, rule: &Value, at: &[usize]) -> bool {
        let vms = [list(&rule["vms"]), list(&rule["vm"])].concat();
        let hosts = [list(&rule["nodes"]), list(&rule["node"])].concat();
        let parts = |key: &str| rule[key].as_array().unwrap().iter().map(list).collect::<Vec<_>>();
        let within = |vms: &[usize], groups: &[Vec<usize>]| {
            groups.iter().position(|group| vms.iter().all(|&vm| group.contains(&at[vm])))
        };
        let apart =
            |these: &[usize], those: &[usize]| these.iter().all(|&a| those.iter().all(|&b| a == b || at[a] != at[b]));
        let guests = || (0..VMS).filter(|&vm| hosts.contains(&at[vm]));
        match rule["id"].as_str().unwrap() {
            "spread" => apart(&vms, &vms),
            "gather" => at[vms[0]] == at[vms[1]],
            "ban" => !hosts.contains(&at[vms[0]]),
            "fence" => hosts.contains(&at[vms[0]]),
            "root" => self.homes.get(vms[0]).is_none_or(|&home| home == at[vms[0]]),
            "lonely" => apart(&vms, &(0..VMS).filter(|vm| !vms.contains(vm)).collect::<Vec<_>>()),
            "among" => within(&vms, &parts("parts")).is_some(),
            "split" => apart(&parts("parts")[0], &parts("parts")[1]),
            "splitAmong" => {
                matches!([0, 1].map(|group| within(&parts("vParts")[group], &parts("pParts"))), [Some(a), Some(b)] if a != b)
            }
            "resourceCapacity" => guests().map(|vm| self.need[vm]).sum::<u64>() <= 9,
            "runningCapacity" => guests().count() <= 2,
            "offline" => guests().count() == 0 && !self.hosts_under("online").contains(&hosts[0]),
            "maxOnline" => {
                hosts.iter().filter(|host| at.contains(host) || self.hosts_under("online").contains(host)).count() <= 2
            }
            "quarantine" => (0..VMS).all(|vm| (at[vm] == hosts[0]) == (self.homes.get(vm) == Some(&hosts[0]))),
            _ => true,
        }
    }

    /// The memory moved, if the placement is a solution.
    fn cost(&self, at: &[usize]) -> Option<u64> {
        let capacity = |host: usize| if self.hosts_under("overbook").contains(&host) { 13 } else { CPU };
        let fits = (0..HOSTS)
            .all(|host| (0..VMS).filter(|&vm| at[vm] == host).map(|vm| self.need[vm]).sum::<u64>() <= capacity(host));
        let moved = (0..VMS - 1).filter(|&vm| at[vm] != self.homes[vm]).map(|vm| self.memory[vm]);
        (fits && self.rules.iter().all(|rule| self.obeys(rule, at))).then(|| moved.sum())
    }

    fn optimum(&self) -> Option<u64> {
        let placement = |code: usize| (0..VMS).map(|vm| code / HOSTS.pow(vm as u32) % HOSTS).collect::<Vec<_>>();
        (0..HOSTS.pow(VMS as u32)).filter_map(|code| self.cost(&placement(code))).min()
    }

    fn cost_after(&self, answer: &Answer) -> Option<u64> {
        let mut at = [self.homes.clone(), vec![usize::MAX]].concat();
        for action in answer.actions.iter() {
            at[action.vm as usize] = action.to as usize;
        }
        self.cost(&at)
    }
}

fn assert_optimal_or_proven_infeasible(solver: Solver) {
    let mut infeasible = 0;
    for seed in 0..250 {
        let case = Case::random(seed, false);
        let answer = case.solve(solver);
        let optimum = case.optimum();
        assert_eq!(
            answer.status,
            if optimum.is_some() { Status::Solved } else { Status::Infeasible },
            "seed {seed}: {:?} {answer:?}",
            case.rules
        );
        assert_eq!(answer.cost.map(|cost| cost.0 as u64), optimum, "seed {seed}");
        assert!(
            optimum.is_none()
                || case.cost_after(&answer) == optimum && answer.lower_bound_mib <= optimum.map(|mib| mib as f64),
            "seed {seed}"
        );
        assert_eq!(answer.reasons.is_empty(), optimum.is_some());
        infeasible += usize::from(optimum.is_none());
    }
    assert!((10..125).contains(&infeasible), "{infeasible}");
}

#[test]
fn discrete_rules_get_the_optimum_or_a_proof() {
    assert_optimal_or_proven_infeasible(Solver::Search);
}

#[cfg(feature = "highs")]
#[test]
fn so_they_do_from_highs() {
    assert_optimal_or_proven_infeasible(Solver::Highs(10_000));
}

#[test]
fn plans_under_continuous_rules_pass_the_checker() {
    let mut solved = 0;
    for seed in 0..400 {
        let case = Case::random(seed, true);
        let passes = |reason: &String| !reason.contains("checker");
        let answer = case.solve(Solver::Search);
        assert!(answer.reasons.iter().all(passes), "seed {seed}: {:?} {answer:?}", case.rules);
        assert!(answer.status != Status::Solved || case.cost_after(&answer).is_some(), "seed {seed}");
        solved += usize::from(answer.status == Status::Solved);
    }
    assert!(solved > 150, "{solved}");
}
