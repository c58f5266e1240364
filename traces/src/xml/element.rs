//! One tag of a platform file, and the units of its attributes.

use restow_sim::topology::LinkSharing;
use restow_sim::units::MBIT_S;
use roxmltree::Node;

use crate::error::{Result, excerpt};
use crate::{InputError, Location};

pub(super) const MAX_DEPTH: usize = 64;

/// Where the tags first go deeper than the limit, if they do.
pub(super) fn too_deep(text: &str) -> Option<usize> {
    let mut depth = 0usize;
    let mut resume = 0;
    text.match_indices('<').map(|(offset, _)| offset).find(|&offset| {
        let rest = &text[offset + 1..];
        if offset >= resume && rest.starts_with("!--") {
            resume = offset + rest.find("-->").unwrap_or(rest.len());
        } else if offset >= resume && rest.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if offset >= resume && !rest.starts_with(['!', '?']) {
            let tag = &rest[..rest.find('<').unwrap_or(rest.len())];
            depth += usize::from(!tag.trim_end().ends_with("/>"));
        }
        depth > MAX_DEPTH
    })
}

#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    node: Node<'a, 'a>,
    file: &'a Location,
    lines_before: u64,
}

/// A number and what follows it.
fn split_unit(text: &str) -> Option<(f64, &str)> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    Some((
        number.trim().parse().ok().filter(|number| (0.0..f64::INFINITY).contains(number))?,
        &text.trim()[number.len()..],
    ))
}

fn multiple(prefix: &str) -> Option<f64> {
    let power = |base: f64, prefixes: [&str; 7]| Some(base.powi(prefixes.iter().position(|it| *it == prefix)? as i32));
    let decimal = power(1e3, ["", "k", "M", "G", "T", "P", "E"])
        .or(power(1e3, ["", "kilo", "mega", "giga", "tera", "peta", "exa"]));
    decimal.or(power(1024.0, ["", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei"]))
}

pub(super) fn mhz(text: &str) -> Option<f64> {
    let (number, unit) = split_unit(text)?;
    let prefix = unit.strip_suffix("flops").or(unit.strip_suffix('f')).or(unit.is_empty().then_some(""))?;
    Some(number * multiple(prefix)? / 1e6).filter(|&mhz| mhz > 0.0 && mhz.is_finite())
}

pub(super) fn mbit_s(text: &str) -> Option<f64> {
    let (number, unit) = split_unit(text)?;
    let bytes =
        unit.strip_suffix("bps").map(|prefix| (prefix, 0.125)).or(unit.strip_suffix("Bps").map(|prefix| (prefix, 1.0)));
    let (prefix, bytes) = bytes.or(unit.is_empty().then_some(("", 1.0)))?;
    Some(number * multiple(prefix)? * bytes / MBIT_S).filter(|&mbit_s| mbit_s > 0.0 && mbit_s.is_finite())
}

pub(super) fn seconds(text: &str) -> Option<f64> {
    let (number, unit) = split_unit(text)?;
    let units =
        [("", 1.0), ("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9), ("ps", 1e-12), ("m", 60.0), ("h", 3600.0)];
    units.into_iter().find(|known| known.0 == unit).map(|(_, size)| number * size)
}

impl<'a> Element<'a> {
    pub fn new(node: Node<'a, 'a>, file: &'a Location, lines_before: u64) -> Self {
        Self { node, file, lines_before }
    }

    pub fn tag(&self) -> &'a str {
        self.node.tag_name().name()
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        self.node.children().filter(Node::is_element).map(move |node| Self { node, ..self })
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> InputError {
        self.file
            .line(self.lines_before + u64::from(self.node.document().text_pos_at(self.node.range().start).row))
            .error(cause)
    }

    pub fn unsupported(&self) -> InputError {
        self.error(format_args!("the tag <{}> is not supported here", self.tag()))
    }

    /// Refuses attributes other than these, which have spaces between them.
    pub fn allow(&self, known: &str) -> Result<()> {
        let other = self.node.attributes().find(|attribute| known.split(' ').all(|name| name != attribute.name()));
        other.map_or(Ok(()), |it| {
            Err(self.error(format_args!("the attribute `{}` of <{}> is not supported", it.name(), self.tag())))
        })
    }

    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.node.attribute(name)
    }

    pub fn need(&self, name: &str) -> Result<&'a str> {
        self.get(name).ok_or_else(|| self.error(format_args!("<{}> needs the attribute `{name}`", self.tag())))
    }

    /// An attribute, or without it the default, as `parse` reads it. `example` shows what is wanted.
    pub fn read<T>(
        &self,
        name: &str,
        default: Option<&str>,
        example: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<T> {
        let text = self.get(name).or(default).map_or_else(|| self.need(name), Ok)?;
        parse(text).ok_or_else(|| self.error(format_args!("`{name}` is {}, and restow takes {example}", excerpt(text))))
    }

    pub fn sharing(&self, name: &str, default: &str) -> Result<LinkSharing> {
        self.read(name, Some(default), "SHARED, SPLITDUPLEX or FATPIPE", |text| match text {
            "SHARED" => Some(LinkSharing::Shared),
            "SPLITDUPLEX" | "FULLDUPLEX" => Some(LinkSharing::Duplex),
            "FATPIPE" => Some(LinkSharing::PerFlow),
            _ => None,
        })
    }
}
