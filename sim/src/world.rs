//! What all subsystems share, and the borrowed form in which they are handed it.

use std::sync::Arc;

use crate::accounting::Accounting;
use crate::agenda::Agenda;
use crate::messages::{Due, Inbox, Purpose};
use crate::network::Network;
use crate::requests::Requests;
use crate::topology::{Link, Route, Routing};
use crate::{Cluster, HostId, HostSpec, Outcome, Plugin, Recorder, RequestId, SettingError, Settings};

#[derive(Clone)]
pub(crate) struct World {
    pub cluster: Cluster,
    pub agenda: Agenda<Due>,
    pub network: Network<Purpose>,
    pub requests: Requests,
    pub inbox: Inbox,
    pub accounting: Accounting,
    pub scope: Scope,
}

/// The world, and where its rows go.
pub(crate) struct Context<'a> {
    pub cluster: &'a mut Cluster,
    pub agenda: &'a mut Agenda<Due>,
    pub network: &'a mut Network<Purpose>,
    pub requests: &'a mut Requests,
    pub inbox: &'a mut Inbox,
    pub accounting: &'a mut Accounting,
    pub scope: &'a Scope,
    pub recorder: &'a mut dyn Recorder,
}

impl World {
    pub fn new(hosts: &[HostSpec], settings: &Settings) -> Result<Self, SettingError> {
        Self::on_networks(hosts, settings, settings.migration_routing_for(hosts)?)
    }

    /// Some of the hosts, on the network of all.
    pub fn of_part(scope: Scope, settings: &Settings) -> Result<Self, SettingError> {
        let Scope { all_hosts, own_hosts } = &scope;
        let as_part = |whole| Arc::new(PartRouting { whole, scope: scope.clone() }) as Arc<dyn Routing>;
        let for_migration = settings.migration_routing_for(all_hosts)?.map(as_part);
        let routing = Some(Plugin(as_part(settings.routing_for(all_hosts)?)));
        let hosts: Vec<HostSpec> = own_hosts.iter().map(|host| all_hosts[host.index()].clone()).collect();
        let mut world = Self::on_networks(&hosts, &Settings { routing, ..settings.clone() }, for_migration)?;
        world.cluster.default_core_mhz = all_hosts.iter().map(|host| host.core_mhz).fold(f64::INFINITY, f64::min);
        world.scope = scope;
        Ok(world)
    }

    fn on_networks(
        hosts: &[HostSpec],
        settings: &Settings,
        for_migration: Option<Arc<dyn Routing>>,
    ) -> Result<Self, SettingError> {
        settings.validate()?;
        let cluster = Cluster::new(hosts, settings, for_migration.clone())?;
        Ok(Self {
            network: Network::new(cluster.routing.clone(), for_migration, settings),
            cluster,
            agenda: Agenda::new(),
            requests: Requests::default(),
            inbox: Inbox::default(),
            accounting: Accounting::new(settings.timeline_interval),
            scope: Scope::default(),
        })
    }

    #[inline]
    pub fn context<'a>(&'a mut self, recorder: &'a mut dyn Recorder) -> Context<'a> {
        let Self { cluster, agenda, network, requests, inbox, accounting, scope } = self;
        Context { cluster, agenda, network, requests, inbox, accounting, scope, recorder }
    }
}

impl Context<'_> {
    #[inline]
    pub fn now_s(&self) -> f64 {
        self.cluster.now_s
    }

    /// Ends a request. Those that need it go on only if it is done.
    pub fn conclude(&mut self, request: RequestId, outcome: Outcome) {
        self.conclude_with(request, outcome, outcome == Outcome::Done);
    }

    pub fn conclude_with(&mut self, request: RequestId, outcome: Outcome, followers_may_go: bool) {
        self.requests.conclude(request, outcome, followers_may_go, self.cluster, self.inbox);
    }
}

/// Which hosts a part of a partitioned run has. Both lists are empty in a run that is whole.
///
/// A part numbers its own hosts from 0, and any other host as that count plus its number in the whole.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub all_hosts: Arc<[HostSpec]>,
    /// By their numbers in the whole.
    pub own_hosts: Arc<[HostId]>,
}

impl Scope {
    pub fn is_part(&self) -> bool {
        !self.own_hosts.is_empty()
    }

    pub fn in_whole(&self, host: HostId) -> HostId {
        self.own_hosts.get(host.index()).copied().unwrap_or_else(|| HostId::new(host.index() - self.own_hosts.len()))
    }

    /// The name of a host of another part.
    pub fn foreign_name(&self, host: HostId) -> Option<&str> {
        Some(&self.all_hosts.get(host.index().checked_sub(self.own_hosts.len())?)?.name)
    }
}

/// The whole network, as a part numbers the hosts.
struct PartRouting {
    whole: Arc<dyn Routing>,
    scope: Scope,
}

impl Routing for PartRouting {
    fn link_count(&self) -> usize {
        self.whole.link_count()
    }

    fn link(&self, link: usize) -> Link {
        self.whole.link(link)
    }

    fn link_name(&self, link: usize) -> String {
        self.whole.link_name(link)
    }

    fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        self.whole.route(self.scope.in_whole(from), self.scope.in_whole(to))
    }
}
