//! The CPU that migrations take on their two hosts, in proportion to their rates.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::units::MBIT_S;
use crate::{Cluster, HostId, MigrationSettings};

#[derive(Clone)]
pub(super) struct Overhead {
    /// On the source and on the destination.
    cores_per_byte_s: [f64; 2],
    /// For each host, the cores that each of its migrations takes.
    cores: FxHashMap<HostId, BTreeMap<usize, f64>>,
}

impl Overhead {
    /// None if migrations take no CPU.
    pub fn new(settings: &MigrationSettings) -> Option<Self> {
        let per_gbit_s = [settings.source_cores_per_gbit_s, settings.destination_cores_per_gbit_s];
        let cores_per_byte_s = per_gbit_s.map(|cores| cores.unwrap_or(0.0) / (1000.0 * MBIT_S));
        (cores_per_byte_s != [0.0; 2]).then(|| Self { cores_per_byte_s, cores: FxHashMap::default() })
    }

    /// `hosts` are the source and the destination, unless another part has that.
    pub fn set_rate(&mut self, migration: usize, hosts: [Option<HostId>; 2], bytes_s: f64, cluster: &mut Cluster) {
        for (host, per_byte_s) in hosts.into_iter().zip(self.cores_per_byte_s) {
            let Some(host) = host.filter(|_| per_byte_s > 0.0) else { continue };
            let of_host = self.cores.entry(host).or_default();
            if bytes_s > 0.0 {
                of_host.insert(migration, per_byte_s * bytes_s);
            } else {
                of_host.remove(&migration);
            }
            cluster.set_overhead(host, of_host.values().fold(0.0, |sum, cores| sum + cores));
        }
    }
}
