//! Platform files in XML, which give hosts and a network.

mod element;
mod seed;
mod simgrid;

use std::path::Path;
use std::sync::Arc;

use restow_sim::HostSpec;
use restow_sim::topology::Routing;
use roxmltree::{Document, ParsingOptions};

use crate::error::Result;
use crate::{Location, Note, read_text};
use element::Element;
pub use simgrid::NetworkConfig;

/// Each node of the tree takes about a hundred bytes.
const MAX_NODES: u32 = 20_000_000;

/// The hosts and the network of a SimGrid platform, or of a network file of SEED.
#[non_exhaustive]
pub struct XmlPlatform {
    /// In the order of the file. A megaflop a second is taken as a MHz.
    pub hosts: Vec<HostSpec>,
    /// Its links and routes.
    pub routing: Arc<dyn Routing>,
    /// What was assumed or passed over.
    pub notes: Vec<Note>,
}

impl XmlPlatform {
    /// The file gives no memory, so each host gets `memory_mib`, or else 4 GiB for each core.
    pub fn read(path: &Path, memory_mib: Option<f64>) -> Result<Self> {
        parse(&read_text(path)?.0, path, |root| match root.tag() {
            "platform" => simgrid::read(root, memory_mib),
            "Network" => seed::read(root, memory_mib),
            other => Err(root
                .error(format_args!("a platform starts with SimGrid's <platform> or SEED's <Network>, not <{other}>"))),
        })
    }

    /// Only what the file says of the network's model.
    #[doc(hidden)]
    pub fn read_config(path: &Path) -> Result<NetworkConfig> {
        let (text, _) = read_text(path)?;
        if text.contains("<config") { parse(&text, path, NetworkConfig::of) } else { Ok(NetworkConfig::default()) }
    }
}

fn parse<T>(text: &str, path: &Path, read: impl FnOnce(Element<'_>) -> Result<T>) -> Result<T> {
    let file = Location::of(path);
    let line_at = |offset: usize| file.line(1 + text[..offset].matches('\n').count() as u64);
    // Entities can expand without bound, and the parser goes down the tree by recursion.
    if let Some(offset) = text.find("<!ENTITY") {
        return Err(line_at(offset).error("XML entities are not supported"));
    }
    if let Some(offset) = element::too_deep(text) {
        return Err(
            line_at(offset).error(format_args!("tags are nested deeper than the limit of {}", element::MAX_DEPTH))
        );
    }
    let options = ParsingOptions { allow_dtd: true, nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text.trim_start(), options);
    let skipped = text[..text.len() - text.trim_start().len()].matches('\n').count() as u64;
    let document = document.map_err(|error| {
        file.line(skipped + u64::from(error.pos().row)).error(format_args!("this is not valid XML: {error}"))
    })?;
    read(Element::new(document.root_element(), &file, skipped))
}
