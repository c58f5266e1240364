//! The network file of SEED, the distributed simulator of Garraghan and others.

use restow_sim::topology::LinkSettings;
use restow_sim::{HostSpec, Settings};
use rustc_hash::FxHashSet;

use super::{Element, XmlPlatform};
use crate::error::{Result, excerpt};
use crate::{Note, did_you_mean};

const MEMORY_MIB: f64 = 4096.0;

/// A `<Network>`. Its nodes have no sizes, so each is one core with the default speed, link and power.
pub(super) fn read(root: Element<'_>, memory_mib: Option<f64>) -> Result<XmlPlatform> {
    let mut hosts = Vec::new();
    let mut names = Vec::new();
    let mut links = Vec::new();
    let mut seen = FxHashSet::default();
    for list in root.children() {
        for element in list.children() {
            match (list.tag(), element.tag()) {
                ("Nodes", tag @ ("Node" | "SwitchNode")) => {
                    let name = element.allow("ID IP_Address").and_then(|()| element.need("ID"))?;
                    if !seen.insert(name) {
                        return Err(element.error(format_args!("the name `{name}` is used twice")));
                    }
                    names.push(name);
                    hosts.extend((tag == "Node").then(|| HostSpec::new(name, 1, memory_mib.unwrap_or(MEMORY_MIB))));
                }
                ("Links", "Link") => links.push(element),
                ("Nodes" | "Links", _) => return Err(element.unsupported()),
                _ => return Err(list.unsupported()),
            }
        }
    }
    let mbit_s = hosts.first().ok_or_else(|| root.error("the network has no <Node>"))?.nic_mbit_s;
    let mut settings = Settings::default();
    for element in links {
        element.allow("ID NodeA NodeB")?;
        let end = |key: &str| match element.need(key)? {
            name if seen.contains(name) => Ok(name.to_owned()),
            name => Err(element.error(format_args!(
                "`{key}` is {}, which is no node{}",
                excerpt(name),
                did_you_mean(name, names.iter().copied())
            ))),
        };
        let mut link = LinkSettings::default();
        link.between = [end("NodeA")?, end("NodeB")?];
        link.name = element.get("ID").map(String::from);
        link.mbit_s = mbit_s;
        settings.network.links.push(link);
    }
    if settings.network.links.is_empty() && hosts.len() > 1 {
        return Err(root.error("the network has no <Link>"));
    }
    let routing =
        settings.routing_for(&hosts).map_err(|error| root.error(format_args!("the links {}", error.problem)))?;
    let count = hosts.len() as u64;
    let size =
        format!("nodes have no size, and take one core, {} MiB and links of 50 µs", memory_mib.unwrap_or(MEMORY_MIB));
    let notes =
        [Note::assumption("host_size", count, size)].into_iter().chain(Note::of_host_defaults([count; 3])).collect();
    Ok(XmlPlatform { hosts, routing, notes })
}
