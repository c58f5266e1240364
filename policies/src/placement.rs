//! Rules for choosing a VM's first host, and the policies that do nothing else.

use rand::RngExt;
use restow_sim::random::Stream;
use restow_sim::{Cluster, HostId, Policy, PolicyResult, Vm};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{PolicyKind, Setup};

/// The `placement` key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Placement {
    RoundRobin,
    #[default]
    FirstFit,
    BestFit,
    WorstFit,
    Random,
}

/// Follows a [`Placement`] through one run.
pub(crate) struct Placer {
    rule: Placement,
    next_in_turn: HostId,
    random: Stream,
}

impl Placer {
    pub fn new(rule: Placement, setup: &Setup<'_>) -> Self {
        Self { rule, next_in_turn: HostId::new(0), random: setup.stream("placement") }
    }

    pub fn choose(&mut self, vm: &Vm, cluster: &Cluster) -> Option<HostId> {
        match self.rule {
            Placement::FirstFit => cluster.first_fit(vm),
            Placement::BestFit => cluster.best_fit(vm),
            Placement::WorstFit => cluster.worst_fit(vm),
            Placement::Random => self.at_random(vm, cluster),
            Placement::RoundRobin => {
                let host = cluster.fitting_hosts(vm, self.next_in_turn).next()?;
                self.next_in_turn = HostId::new((host.index() + 1) % cluster.hosts().len());
                Some(host)
            }
        }
    }

    /// Uniform over the hosts that fit, and among those that are awake if any is. Guessing is quick
    /// while many fit, and listing them is quick when few do.
    fn at_random(&mut self, vm: &Vm, cluster: &Cluster) -> Option<HostId> {
        let is_awake = |host: HostId| cluster.host(host).state().is_awake();
        let pool = is_awake(cluster.first_fit(vm)?);
        let guesses = (0..256).map(|_| HostId::new(self.random.random_range(0..cluster.hosts().len())));
        let guessed = guesses.into_iter().find(|&host| is_awake(host) == pool && cluster.fits(vm, host));
        guessed.or_else(|| {
            let fitting = cluster.fitting_hosts(vm, HostId::new(0));
            let fitting: Vec<_> = fitting.take_while(|&host| is_awake(host) == pool).collect();
            Some(fitting[self.random.random_range(0..fitting.len())])
        })
    }
}

impl Policy for Placer {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        Ok(self.choose(vm, cluster))
    }
}

/// `static`: leaves every VM where it starts.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Static {
    placement: Placement,
}

impl PolicyKind for Static {
    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        Ok(Box::new(Placer::new(self.placement, setup)))
    }
}

/// Each rule is also a kind of its own, with no keys.
macro_rules! kinds_of_placement {
    ($($rule:ident),*) => {$(
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub(crate) struct $rule {}

        impl PolicyKind for $rule {
            fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
                Static { placement: Placement::$rule }.build(setup)
            }
        }
    )*};
}

kinds_of_placement!(RoundRobin, FirstFit, BestFit, WorstFit, Random);
