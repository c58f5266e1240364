//! Makes the topology that the settings describe.

use std::sync::Arc;

use crate::topology::{BCube, FatTree, Graph, HostLinks, Link, LinkSharing, Routing, Site, Sites, Star, Tree};
use crate::{HostSpec, MigrationNetwork, NetworkSettings, SettingError};

type Built = Result<Arc<dyn Routing>, SettingError>;

/// An uplink that is not given must never limit, and still be a number to calculate with.
const UNLIMITED_MBIT_S: f64 = 1e12;

fn within_one_site(hosts: &[HostSpec], settings: &NetworkSettings) -> Built {
    let latency_s = settings.latency.0;
    let sharing = settings.host_links;
    let links = HostLinks {
        hosts: hosts.iter().map(|host| (host.name.clone(), host.nic_mbit_s)).collect(),
        latency_s,
        sharing,
    };
    Ok(if let Some(tree) = &settings.tree {
        Arc::new(Tree::new(links, tree))
    } else if let Some(fat_tree) = &settings.fat_tree {
        let mbit_s = fat_tree.mbit_s.unwrap_or_else(|| hosts.iter().map(|host| host.nic_mbit_s).fold(0.0, f64::max));
        let tree = FatTree::of_switches(fat_tree.ports as usize, mbit_s, links);
        let tree =
            tree.ok_or_else(|| SettingError::new("fat_tree.ports", "makes more links than the limit of 100 million"))?;
        if tree.hosts() < hosts.len() {
            let problem = format!("gives room for {} hosts, and there are {}", tree.hosts(), hosts.len());
            return Err(SettingError::new("fat_tree.ports", problem));
        }
        Arc::new(tree)
    } else if let Some(bcube) = &settings.bcube {
        Arc::new(BCube::new(links, bcube.ports as usize))
    } else if !settings.links.is_empty() {
        Arc::new(Graph::new(&links, &settings.links)?)
    } else {
        let latency_s = settings.backbone_latency.unwrap_or(settings.latency).0;
        let backbone = settings.backbone_mbit_s.map(|mbit_s| Link::new(mbit_s, latency_s, LinkSharing::Shared));
        Arc::new(Star { hosts: links, backbone })
    })
}

pub(crate) fn build(hosts: &[HostSpec], settings: &NetworkSettings) -> Built {
    if settings.sites.is_empty() {
        return within_one_site(hosts, settings);
    }
    let listed: usize = settings.sites.iter().map(|site| site.hosts as usize).sum();
    if listed != hosts.len() {
        return Err(SettingError::new(
            "sites",
            format!("have {listed} hosts in all, and the platform has {}", hosts.len()),
        ));
    }
    let mut sites = Vec::new();
    let mut first_host = 0;
    let mut first_link = 0;
    for site in &settings.sites {
        let inside = within_one_site(&hosts[first_host..][..site.hosts as usize], settings)?;
        let uplink = Link::new(site.mbit_s.unwrap_or(UNLIMITED_MBIT_S), settings.latency.0, LinkSharing::Duplex);
        let next = (first_host + site.hosts as usize, first_link + 1 + inside.link_count());
        sites.push(Site {
            name: site.name.clone(),
            location_km: site.location_km,
            first_host,
            first_link,
            uplink,
            inside,
        });
        (first_host, first_link) = next;
    }
    Ok(Arc::new(Sites(sites)))
}

pub(crate) fn build_for_migration(hosts: &[HostSpec], main: &NetworkSettings, own: &MigrationNetwork) -> Built {
    let hosts: Vec<HostSpec> =
        hosts.iter().map(|host| HostSpec { nic_mbit_s: own.nic_mbit_s, ..host.clone() }).collect();
    build(&hosts, &own.as_network(main))
}
